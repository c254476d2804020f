//! The caller's side: decides which members get a request.
//!
//! `router` leads, and `intake` finds the key. Most requests then go to one member at a time:
//! `failover` runs the loop, `attempts` makes each try, and `hedge` adds one to a slow read. A
//! write that several members must take goes through `replicated`, and so does a quorum read. Under
//! `exclusive`, every request goes through `owner`.

mod access_log;
mod attempts;
mod choose;
mod failover;
mod gateway;
mod hedge;
mod intake;
mod owner;
mod preference;
mod read_outcome;
mod replicated;
mod request;
mod ring_wait;
mod router;

pub use access_log::AccessLog;
pub use gateway::Gateway;
pub use intake::Intake;
pub use router::Router;
