//! The plain data that observing, deciding and writing pass to each other.

pub mod identity;
pub mod observation;
pub mod published;
pub mod ring;
