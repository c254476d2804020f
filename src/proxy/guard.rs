//! The member's side: stands in front of its application, and refuses what a stale sidecar sent.
//! `docs/handoff.md` has the rules, and why they lose no write. `docs/exclusive.md` has those for
//! a Ring with `exclusive`.

mod application;
mod confirm;
mod gate;
mod handler;
mod newcomer_write;
mod ownership;
mod sender;

pub use handler::Guard;
