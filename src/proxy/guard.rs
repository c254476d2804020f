//! The member's side: stands in front of its application, and refuses what a stale sidecar sent.
//! `docs/handoff.md` has the rules, and why they lose no write.

mod handler;
mod sender;

pub use handler::Guard;
