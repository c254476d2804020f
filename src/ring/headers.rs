//! The names that sidecars, guards, the operator and applications know each other's messages by.

use http::HeaderName;

pub const RINGWAY_ERROR: HeaderName = HeaderName::from_static("ringway-error");
pub const RINGWAY_MEMBER: HeaderName = HeaderName::from_static("ringway-member");
pub const RINGWAY_PARTITION: HeaderName = HeaderName::from_static("ringway-partition");
pub const RINGWAY_VERSION: HeaderName = HeaderName::from_static("ringway-version");
/// The ring's id.
pub const RINGWAY_RING: HeaderName = HeaderName::from_static("ringway-ring");
/// Marks a hand-off's own call, and gives its version.
pub const RINGWAY_HANDOFF: HeaderName = HeaderName::from_static("ringway-handoff");
/// Marks a reply that a guard made itself.
pub const RINGWAY_GUARD: HeaderName = HeaderName::from_static("ringway-guard");

/// Where a guard confirms that it has begun.
pub const CONFIRM_PATH: &str = "/.ringway/begun";
