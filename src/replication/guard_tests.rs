//! The decisions of a member's sidecar.

mod admission;
mod departure;
mod following;
mod newcomer_health;
