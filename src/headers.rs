//! The headers and the path that sidecars, guards, the operator and applications agree on.

use http::HeaderName;

/// Says why Ringway refused or failed a request.
pub const RINGWAY_ERROR: HeaderName = HeaderName::from_static("ringway-error");
/// The name of the member that a request is for.
pub const RINGWAY_MEMBER: HeaderName = HeaderName::from_static("ringway-member");
/// The partition of the request's key.
pub const RINGWAY_PARTITION: HeaderName = HeaderName::from_static("ringway-partition");
/// The version of the ring that a request was routed by.
pub const RINGWAY_VERSION: HeaderName = HeaderName::from_static("ringway-version");
/// The version of the partition's last change by the ring that routed the request, or 0.
pub const RINGWAY_CHANGED: HeaderName = HeaderName::from_static("ringway-changed");
/// On a guard's 421: the ring that routed the request has not come to the guard.
pub const RINGWAY_RING_MISSING: HeaderName = HeaderName::from_static("ringway-ring-missing");
/// Which of two writes is newer.
pub const RINGWAY_STAMP: HeaderName = HeaderName::from_static("ringway-stamp");
/// `incoming` on a write that the partition's current members have accepted.
pub const RINGWAY_ROLE: HeaderName = HeaderName::from_static("ringway-role");
/// On a guard's confirmation: its application keeps failing writes to the partitions that it gains.
/// The value is the version that routed the last of them.
pub const RINGWAY_FAILING: HeaderName = HeaderName::from_static("ringway-failing");
/// On a guard's confirmation: the version that its application last got from `/v1/partitions`.
pub const RINGWAY_LISTED: HeaderName = HeaderName::from_static("ringway-listed");
/// With `exclusive`: rises each time that the partition's owner changes.
pub const RINGWAY_EPOCH: HeaderName = HeaderName::from_static("ringway-epoch");
/// The ring's id.
pub const RINGWAY_RING: HeaderName = HeaderName::from_static("ringway-ring");
/// Marks a hand-off's own call, and gives its version.
pub const RINGWAY_HANDOFF: HeaderName = HeaderName::from_static("ringway-handoff");
/// Marks a response that a guard made itself.
pub const RINGWAY_GUARD: HeaderName = HeaderName::from_static("ringway-guard");

/// All of a guard's own paths begin with this.
pub const RESERVED_PATH: &str = "/.ringway/";
/// Where a guard confirms that it knows that a hand-off has begun.
pub const CONFIRM_PATH: &str = "/.ringway/begun";
/// As `Ringway-Handoff`, it asks for an answer at once, under whatever version the guard has.
pub const ANY_VERSION: u64 = 0;
/// On the admin port: answers once a terminating member need not keep running.
pub const PRE_STOP_PATH: &str = "/v1/prestop";
