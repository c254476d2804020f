//! Keeps the current ring up to date. Whatever goes wrong, the last good one stays.

pub mod api;
mod assembler;
pub mod file;
mod updater;

pub use updater::RingUpdater;
