//! A ring as it is stored and read. Nothing here knows Kubernetes.
//!
//! A [`Ring`] has two halves. Its [`Layout`] says who owns what, and holds the [`Table`]. Its
//! [`Endpoints`] say where the members are, who is up, and how to route. `hash` maps a key to a
//! partition of the table, and `codec` turns each half into bytes. With `exclusive`, a record
//! of `owners` goes with them.

pub mod codec;
pub mod duration;
pub mod endpoints;
pub mod file;
mod handoff_safety;
pub mod hash;
pub mod layout;
pub mod load;
pub mod owners;
pub mod routing;
pub mod table;
pub mod view;

// It needs a crate that the library alone does without.
#[cfg(feature = "cli")]
mod schema;

pub use duration::Millis;
pub use endpoints::{Endpoint, Endpoints, Naming, Termination};
pub use file::Ring;
pub use handoff_safety::{HIGHEST_CLAIMED_VERSION, Misrouted, VERSION_MARGIN};
pub use layout::{Layout, Member, catch_up, handoff, write_modes};
pub use table::{MAX_MEMBERS, MAX_PARTITIONS, MAX_REPLICAS, MemberId, Row, Table};

#[cfg(test)]
pub mod tests;
