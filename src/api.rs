//! The Ring resource, and how pods become members. No I/O.

pub mod amount;
pub mod crd;
pub mod describe;
pub mod membership;
pub mod objects;
pub mod pod;
pub mod selector;
pub mod spec;
pub mod status;
pub mod validate;

pub use spec::{Ring, RingSpec};

use std::collections::BTreeMap;

pub type Labels = BTreeMap<String, String>;

#[cfg(test)]
mod tests;
