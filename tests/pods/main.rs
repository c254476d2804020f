//! The product under a real kubelet, installed as the README says. `tests/pods/run` runs these.
#![allow(clippy::unwrap_used)]

#[path = "../support/mod.rs"]
mod support;

mod browser;
mod guides;
mod helpers;
mod lifecycle;
mod load;
mod page;
mod propagation;
mod scaling;
mod store;
