//! Keeps the current ring up to date. Whatever goes wrong, the last good one stays.

pub mod api;
pub mod file;
mod file_changes;
pub mod lease;
pub mod switch;
mod updater;

pub use updater::RingUpdater;
