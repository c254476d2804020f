//! The Ring's status. The doc comments on its types and fields are the user's manual.

use super::conditions::{ConditionStatus, ConditionType, Reason};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What the operator last saw and did.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RingStatus {
    /// The generation of the spec that this status describes.
    pub observed_generation: Option<i64>,
    /// Names this life of the ring. Versions compare only under one id.
    pub id: Option<String>,
    /// The published table's version.
    pub version: Option<u64>,
    /// The partitions in the published table.
    pub partitions: Option<usize>,
    /// The pods that have joined and are not gone. After scaling, wait for this before you wait for
    /// `Balanced`.
    pub members: Option<usize>,
    /// The members that are up.
    pub members_up: Option<usize>,
    /// The replicas that are on a member that is down, or on none.
    pub missing_replicas: Option<usize>,
    /// The replicas that have yet to move, and the partitions whose `write` has yet to change.
    pub moves_left: Option<usize>,
    /// The partitions that are being handed over, or on which a member is catching up.
    pub handoffs_open: Option<usize>,
    /// When the limits next have room, while moves are left.
    #[schemars(extend("format" = "date-time"))]
    pub next_move_time: Option<String>,
    /// With `spec.disruption`, which members may be evicted.
    pub disruption: Option<DisruptionStatus>,
    /// With `spec.load`, where the traffic lands. Its figures are rewritten when they have moved by
    /// a few points, and are absent while no counts come.
    pub load: Option<LoadStatus>,
    /// With `spec.exclusive`, the partitions that have no owner.
    pub owners: Option<OwnersStatus>,
    /// Which operator works on this Ring.
    // Two operators may write it, so it is left out of the writes of the rest of the status.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub operators: Option<Operators>,
    /// `Ready` is true when the ring routes, and `Balanced` when no move is left. The guide to
    /// conditions has the others.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct DisruptionStatus {
    /// The members that may be evicted now. At most 1000 are listed.
    pub may_go: Vec<String>,
    /// How many of them may be evicted together.
    pub at_once: usize,
    /// What the other members wait for.
    pub others_wait_for: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct LoadStatus {
    /// The busiest member's requests over its share of them. 1 is level.
    pub busiest: Option<f64>,
    /// That member's name.
    pub busiest_member: Option<String>,
    /// The partitions that are over half of a member's share by themselves, hottest first. At most
    /// 20 are listed.
    pub hot_partitions: Option<Vec<usize>>,
    /// The partitions that have more members than `replicas`, for the sake of their reads.
    pub widened_partitions: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct OwnersStatus {
    /// How many partitions have no owner. Their requests wait.
    pub unowned: usize,
    /// Those partitions. At most 20 are listed.
    pub unowned_partitions: Vec<usize>,
    /// Since when the one that has waited longest has had no owner.
    #[schemars(extend("format" = "date-time"))]
    pub unowned_since: Option<String>,
    /// How many partitions are not owned by their primary, those with no owner included.
    pub off_primary: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Operators {
    /// The one that works on it, as the `NAMESPACE/NAME` of its Lease.
    pub active: Option<String>,
    /// Another that watches it. It is set for a moment, to ask whether the active one still runs.
    pub standby: Option<String>,
}

// The type, status and reason are stored as text, so that those which another release wrote are
// read and kept. The operator sets them only from the enums in `conditions.rs`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Condition {
    /// What the condition is about.
    #[serde(rename = "type")]
    pub kind: String,
    /// `True` or `False`.
    pub status: String,
    /// The cause, in one word for programs.
    pub reason: String,
    /// The cause, and what to do about it.
    pub message: String,
    /// The generation of the spec that the condition describes.
    pub observed_generation: Option<i64>,
    /// When `status` last changed.
    #[schemars(extend("format" = "date-time"))]
    pub last_transition_time: String,
}

impl RingStatus {
    pub fn condition(&self, kind: ConditionType) -> Option<&Condition> {
        self.conditions
            .iter()
            .find(|condition| condition.has_type(kind))
    }

    /// Whether the condition is present, and has that status.
    pub fn is(&self, kind: ConditionType, status: ConditionStatus) -> bool {
        self.condition(kind)
            .is_some_and(|condition| condition.has_status(status))
    }

    /// `None` if the condition is absent, or has a reason that this release does not know.
    pub fn reason(&self, kind: ConditionType) -> Option<Reason> {
        Reason::parse(&self.condition(kind)?.reason)
    }
}

impl Condition {
    pub fn has_type(&self, kind: ConditionType) -> bool {
        ConditionType::parse(&self.kind) == Some(kind)
    }

    pub fn has_status(&self, status: ConditionStatus) -> bool {
        ConditionStatus::parse(&self.status) == Some(status)
    }
}
