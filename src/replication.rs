//! What sidecars and guards decide about replicated requests. Nothing here does I/O or reads a
//! clock, so a simulation can run the same code as the proxy.
//!
//! `write` and `read` are state machines for one request each. `voters` says whose answers they
//! trust, and `stamp` orders writes.
//!
//! At a member, `admission` says which requests its guard lets in, `following` which tables it
//! takes, `newcomer_health` whether it keeps failing writes, and `departure` when it may stop.

pub mod admission;
pub mod assembly;
pub mod departure;
pub mod following;
pub mod newcomer_health;
pub mod read;
mod stamp;
mod status;
mod voters;
pub mod write;

pub use stamp::next_stamp;
pub use status::Status;
pub use voters::{may_read_alone, may_write_alone, only_primary_has_data};

#[cfg(test)]
mod guard_tests;
#[cfg(test)]
mod sample;
