//! What every stage works with: the inputs, the numbered members, and their failure domains.

pub mod domains;
pub mod error;
pub mod finding;
pub mod member_index;
pub mod member_set;
pub mod random;
pub mod shaping;
pub mod spec;
pub mod traffic;
