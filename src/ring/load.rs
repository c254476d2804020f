//! What a ring with `spec.load` stores, and the counts that its sidecars keep.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The part of a layout that the planner keeps for `load`. It also tells sidecars to count.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct LoadState {
    pub stage: Stage,
    /// When set, a row with more than `replicas` members is *widened*, and shares its reads.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_replicas: Option<usize>,
    /// The members that have joined or gained weight, and that no counts have placed yet. Sorted.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub joining: Vec<String>,
}

/// How far traffic has shaped the table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Stage {
    /// Not at all, so it heads for exact shares.
    #[default]
    Exact,
    /// Changes are under way. They go on until members are well within the tolerance.
    Levelling,
    /// It stays as it is until a member is outside the tolerance.
    #[serde(other)]
    Settled,
}

/// Where the traffic lands, for people to see. It is kept with the endpoints, so that it can change
/// without a new version of the table. Routing does not depend on it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct MeasuredLoad {
    /// By name: each member's requests over its share of them. A member with no share is left out.
    pub members: BTreeMap<String, f64>,
    /// The hottest first.
    pub hot: Vec<HotPartition>,
}

/// A partition is listed as hot only if its requests are over this much of the mean member's share.
pub const HOT_SHARES: f64 = 0.5;
pub const MAX_HOT_LISTED: usize = 20;

/// A partition that is over half of a member's share by itself. Its figures are in shares: 1 is
/// what the mean member gets.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct HotPartition {
    pub partition: usize,
    pub reads: f64,
    pub writes: f64,
}

/// The requests that one sidecar has routed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Counts<List = Vec<u64>> {
    /// The ring's id.
    pub id: String,
    /// The sidecar's zone, which decides where `read: Nearest` sends its reads.
    #[serde(default)]
    pub zone: Option<String>,
    /// The time that the counts cover.
    pub seconds: f64,
    /// By partition.
    pub reads: List,
    pub writes: List,
}

impl Counts {
    pub fn requests(&self) -> f64 {
        let all = self.reads.iter().chain(&self.writes);
        all.fold(0, |sum: u64, &count| sum.saturating_add(count)) as f64
    }
}

/// Where a sidecar's admin port serves its [`Counts`].
pub const COUNTS_PATH: &str = "/v1/load";
