//! The Ring resource, and how pods become members. No I/O.

pub mod accept_loss;
pub mod callers;
pub mod conditions;
pub mod crd;
pub mod describe;
mod labels;
pub mod membership;
pub mod objects;
pub mod pod;
pub mod release;
pub mod selector;
pub mod spec;
pub mod status;
pub mod validate;

pub use labels::{Labels, is_label_value};
pub use spec::{RingResource, RingSpec};
