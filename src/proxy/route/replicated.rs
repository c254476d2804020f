//! Sends a write to several members at once, and answers when enough of them agree.
//!
//! `coordinator` runs the write, `member_write` is its copy for one member, and `quorum` counts the
//! answers.

mod coordinator;
mod member_write;
mod quorum;

pub use coordinator::write;
