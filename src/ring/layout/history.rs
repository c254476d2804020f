//! The record of recent steps, which the planner counts against the rebalancing limits.

use super::gaps;
use crate::ring::duration::Millis;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// What one version spent of the limits.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub at: Millis,
    pub moves: Usage,
    pub primaries: Usage,
}

/// A step's moves, or its changes of primary.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    /// Sorted, with one entry for each change.
    #[serde(with = "gaps")]
    pub partitions: Vec<u32>,
    /// How many of the changes went to each member, by its name.
    pub arrivals: BTreeMap<String, u32>,
}
