//! Each partition's `routing.write`. It is in the table because only a table can be fenced.

use super::gaps;
use crate::ring::routing::Write;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct WriteModes {
    /// The spec's, which every partition that is not in `earlier` has.
    pub wanted: Write,
    /// The partitions that have yet to switch to `wanted`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub earlier: Vec<EarlierWrite>,
    /// The version in which `wanted` last changed, if it ever has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub changed_in: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EarlierWrite {
    pub write: Write,
    #[serde(with = "gaps")]
    pub partitions: Vec<u32>,
}

impl WriteModes {
    /// Whether any partition has this `write`, or is heading for it.
    pub fn includes(&self, write: Write) -> bool {
        self.wanted == write || self.earlier.iter().any(|group| group.write == write)
    }

    pub fn of(&self, partition: usize) -> Write {
        let has_partition =
            |group: &&EarlierWrite| group.partitions.binary_search(&(partition as u32)).is_ok();
        let earlier = self.earlier.iter().find(has_partition);
        earlier.map_or(self.wanted, |group| group.write)
    }
}
