//! What sidecars and guards decide about replicated requests. Nothing here does I/O or reads a
//! clock, so a simulation can run the same code as the proxy.
//!
//! `write` and `read` are state machines for one request each. `voters` says whose answers they
//! trust, and `stamp` orders writes.

pub mod read;
mod stamp;
mod status;
mod voters;
pub mod write;

pub use stamp::next_stamp;
pub use status::Status;
pub use voters::{may_read_alone, may_write_alone};
