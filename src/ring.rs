//! What is stored: the table, the endpoints, and their format. Nothing here knows Kubernetes.

pub mod codec;
pub mod duration;
pub mod endpoints;
pub mod file;
pub mod handoff;
pub mod hash;
pub mod headers;
pub mod layout;
pub mod routing;
pub mod table;
pub mod view;

pub use endpoints::{Endpoint, Endpoints};
pub use file::Ring;
pub use layout::{Layout, Member};
pub use table::{MemberId, Row, Table};

/// Milliseconds since the Unix epoch.
pub type Millis = i64;

pub const MAX_REPLICAS: usize = 16;
pub const MAX_PARTITIONS: usize = 1 << 20;
/// A table also lists members that are leaving, so this is well below what a `MemberId` can name.
pub const MAX_MEMBERS: usize = 20_000;

#[cfg(test)]
pub mod tests;
