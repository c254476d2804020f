//! Sends a request to several members at once, and answers when enough of them have.
//!
//! `crate::replication` decides, and this does the I/O. `coordinator` runs a write, of which each
//! member's copy is a `member_write`. `quorum_read` and `member_read` do the same for a read.
//! `slow_upload` and `backlog` limit what a slow member can cost, and `resend_timer` paces the
//! copies for a guard whose ring is late.

mod backlog;
mod coordinator;
mod copies;
mod member_read;
mod member_write;
mod quorum_read;
mod resend_timer;
mod slow_upload;

pub use coordinator::write;
pub use quorum_read::read;
