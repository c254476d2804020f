//! The caller's side: decides which members get a request.
//!
//! `router` finds the key. Most requests then go to one member, in `failover`. A write that several
//! members must take goes through `replicated`.

mod access_log;
mod choose;
mod failover;
mod replicated;
mod request;
mod ring_wait;
mod router;

pub use access_log::AccessLog;
pub use router::Router;
