//! What the commands show of a ring that has `load`.

mod plan;
mod show;
