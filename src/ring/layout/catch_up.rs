//! The stored state of catch-ups: which replicas may lack writes, and why.

use crate::ring::duration::Millis;
use crate::ring::table::MemberId;
use serde::{Deserialize, Serialize};

/// A replica that has to merge its partition from the others before it is trusted again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Behind {
    pub partition: usize,
    pub member: MemberId,
    pub need: Need,
}

/// What a replica that is behind needs. A refill includes a catch-up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Need {
    /// It has all that it ever took, so it votes in quorums. It serves no read alone.
    CatchUp,
    /// It may have lost what it took, so it neither votes nor is a fit source.
    Refill,
}

/// What a member's last catch-up was started for, so that each cause starts only one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct CatchUpStart {
    /// Its endpoint's `returned_at`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub returned_at: Option<Millis>,
    /// A digest of its pod's UID and `ringway.dev/refill` annotation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refill: Option<String>,
    /// The version of the start, until the member's guard has confirmed it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unconfirmed: Option<u64>,
}
