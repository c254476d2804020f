//! The product on several real nodes that fail and are drained. `tests/nodes/run` runs these.
#![allow(clippy::unwrap_used)]

#[path = "../support/mod.rs"]
mod support;

// Shared with the tests on one node, which use more of them.
#[allow(dead_code)]
#[path = "../pods/helpers.rs"]
mod helpers;
#[allow(dead_code)]
#[path = "../pods/propagation.rs"]
mod propagation;

mod callers;
mod drains;
mod gateway;
mod majorities;
mod outages;
mod rooms;
mod scenario;
mod stores;
