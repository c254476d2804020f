//! What the long-running commands share: the clock, signals, tasks, back-off and the admin server.

mod admin;
mod backoff;
mod clock;
mod errors;
mod listener;
mod response;
mod signals;
mod task;

pub use admin::serve_admin;
pub use backoff::Backoff;
pub use clock::now;
pub use errors::causes;
pub use listener::{ListenError, listen};
pub use response::{Reply, metrics, reply, text};
pub use signals::termination;
pub use task::OwnedTask;
