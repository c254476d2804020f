//! The stored state of hand-offs. `docs/handoff.md` explains why they lose no write.

use super::gaps;
use crate::ring::duration::Millis;
use crate::ring::table::MemberId;
use serde::{Deserialize, Serialize};

/// What a layout keeps when its Ring has `handoff`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Handoffs {
    /// Sorted by partition. A partition has at most one.
    pub open: Vec<Handoff>,
    /// For each partition, the versions of its last change and of the one before; 0 for none.
    pub changes: Vec<[u64; 2]>,
    pub losses: Vec<Loss>,
}

/// A partition on its way to a new row. It begins, its newcomers copy, and then the row switches.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Handoff {
    pub partition: usize,
    #[serde(rename = "since")]
    pub began_in_version: u64,
    pub began_at: Millis,
    /// The row after the switch.
    pub to: Vec<MemberId>,
    /// The members that gain the partition. They must take every write, and copy.
    #[serde(rename = "incoming")]
    pub newcomers: Vec<MemberId>,
    /// A digest of the newcomers' pods and containers. One that has restarted may have lost the
    /// writes that it took.
    pub incarnation: u32,
    /// The members to copy from. Empty while they are down.
    #[serde(rename = "from")]
    pub sources: Vec<MemberId>,
    /// The members that are sure to have every write are gone, so `sources` may lack some.
    #[serde(rename = "partial")]
    pub may_lack_writes: bool,
    /// Set once the sources' guards have confirmed that the hand-off has begun.
    pub copy: Option<Copying>,
}

/// When a hand-off's newcomers were allowed to start copying.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Copying {
    pub version: u64,
    pub at: Millis,
}

/// Partitions that switched in one version, and may lack writes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Loss {
    pub version: u64,
    #[serde(with = "gaps")]
    pub partitions: Vec<u32>,
}

impl Handoff {
    /// The same hand-off under other member ids. `new_ids` is indexed by the old ones.
    pub fn renumbered(&self, new_ids: &[MemberId]) -> Self {
        let renumber = |members: &[MemberId]| {
            members
                .iter()
                .map(|&member| new_ids[usize::from(member)])
                .collect()
        };
        Self {
            to: renumber(&self.to),
            newcomers: renumber(&self.newcomers),
            sources: renumber(&self.sources),
            ..*self
        }
    }
}
