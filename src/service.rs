//! What the long-running commands share: logs, the clock, signals, tasks, back-off and the admin
//! server.

mod admin;
mod backoff;
mod clock;
mod errors;
mod listener;
pub mod logging;
mod response;
mod signals;
mod task;

pub use admin::serve_admin;
pub use backoff::Backoff;
pub use clock::{duration, now, time_since_boot};
pub use errors::error_chain;
pub use listener::{ListenError, listen};
pub use response::{FullResponse, full_response, metrics, text};
pub use signals::shutdown_signal;
pub use task::OwnedTask;
