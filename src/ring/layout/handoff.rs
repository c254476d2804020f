//! The stored state of hand-offs. `docs/handoff.md` explains why they lose no write.

use super::catch_up::{Behind, CatchUpStart};
use super::gaps;
use super::write_modes::WriteModes;
use crate::ring::duration::Millis;
use crate::ring::routing::Write;
use crate::ring::table::MemberId;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// What a layout keeps when its Ring has `handoff`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Handoffs {
    /// Sorted by partition. A partition has at most one.
    pub open: Vec<Handoff>,
    /// By partition.
    pub changes: Vec<LastChanges>,
    pub losses: Vec<Loss>,
    /// Hand-offs whose rows do not change. They are kept apart from `open`, because sidecars of
    /// the first release would fail every write that their newcomers do not take.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub catch_ups: Vec<Handoff>,
    /// Sorted by partition.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub behind: Vec<Behind>,
    /// Each member's last catch-up, by its name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub catch_up_starts: BTreeMap<String, CatchUpStart>,
    /// The newcomers whose hand-offs were called off because they failed writes, by name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub failing: BTreeMap<String, FailingNewcomer>,
    /// Absent from a table of the first release.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub writes: Option<WriteModes>,
    /// A digest of each source in `routing.key`, to notice a change that gives data other keys.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub key_sources: Vec<u32>,
}

/// The versions in which a partition last changed; 0 for never. It is stored as a pair.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "[u64; 2]", into = "[u64; 2]")]
pub struct LastChanges {
    pub last: u64,
    pub before_last: u64,
}

impl LastChanges {
    pub fn record(&mut self, version: u64) {
        self.before_last = self.last;
        self.last = version;
    }
}

impl From<[u64; 2]> for LastChanges {
    fn from([last, before_last]: [u64; 2]) -> Self {
        Self { last, before_last }
    }
}

impl From<LastChanges> for [u64; 2] {
    fn from(changes: LastChanges) -> Self {
        [changes.last, changes.before_last]
    }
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
    /// The partition's `write` after the switch, if that changes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub write: Option<Write>,
}

/// When a hand-off's newcomers were allowed to start copying.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Copying {
    pub version: u64,
    pub at: Millis,
    /// With `handoff.after`: set once the newcomers and the sources have heard of `version`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub timer: Option<CopyTimer>,
}

/// Since when a copy has been able to run.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CopyTimer {
    pub since: Millis,
    /// A digest of the sources' pods and containers. A restart breaks a copy off.
    pub incarnation: u32,
}

/// A member that is given no partition for now, because it kept failing writes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct FailingNewcomer {
    /// How often in a row its hand-offs have been called off.
    pub attempts: u32,
    pub retry_at: Millis,
    /// A digest of its pod and containers. After a restart it is tried again at once.
    pub incarnation: u32,
}

/// Partitions that came to be in doubt in one version, and may lack writes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Loss {
    pub version: u64,
    #[serde(with = "gaps")]
    pub partitions: Vec<u32>,
    #[serde(default)]
    pub cause: LossCause,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum LossCause {
    /// The table was restored or built anew, so the data may be elsewhere.
    TableReplaced,
    /// A member that lost its data had too few others to copy from.
    Refill,
    /// `routing.key` changed, so a request may no longer lead to its data.
    KeyChanged,
    /// The members that had every write were gone.
    #[default]
    #[serde(other)]
    NoFitSource,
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
