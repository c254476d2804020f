//! What a sidecar does for a ring that has `load`.

mod counts;
mod spread;
