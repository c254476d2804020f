//! The member's side: stands in front of its application, and refuses what a stale sidecar sent.
//! `docs/handoff.md` has the rules, and why they lose no write.

mod application;
mod confirm;
mod gate;
mod handler;
mod newcomer_write;
mod sender;

pub use handler::Guard;
