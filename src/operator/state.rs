//! The plain data that observing, deciding and writing pass to each other.

pub mod budget;
pub mod fault;
pub mod identity;
pub mod observation;
pub mod published;
pub mod ring;
pub mod sidecars;
