//! Open hand-offs, and the fence that goes with them. `docs/handoff.md` has the argument for why no write is lost.

use super::layout::gaps;
use super::{Layout, MemberId, Millis, table::has};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Handoffs {
    /// By partition; each has at most one.
    pub open: Vec<Handoff>,
    /// For each partition, the versions of its last change and of the one before; 0 for none.
    pub changes: Vec<[u64; 2]>,
    pub losses: Vec<Loss>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Handoff {
    pub partition: usize,
    /// The version that began it.
    pub since: u64,
    pub began_at: Millis,
    /// The row after the switch.
    pub to: Vec<MemberId>,
    /// Those that must take every write, and copy.
    pub incoming: Vec<MemberId>,
    /// A digest of their pods and containers. A newcomer that has restarted may have lost what it took.
    pub incarnation: u32,
    /// Whom to copy from. Empty while the sources are down.
    pub from: Vec<MemberId>,
    /// No fit source is left, so `from` may lack writes.
    pub partial: bool,
    /// Set once the sources' guards have confirmed.
    pub copy: Option<Copying>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Copying {
    pub version: u64,
    pub at: Millis,
}

/// Partitions that switched, in one version, with no fit source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Loss {
    pub version: u64,
    #[serde(with = "gaps")]
    pub partitions: Vec<u32>,
}

impl Handoff {
    pub fn renumbered(&self, ids: &[MemberId]) -> Self {
        let map = |members: &[MemberId]| {
            members
                .iter()
                .map(|&member| ids[usize::from(member)])
                .collect()
        };
        Self {
            to: map(&self.to),
            incoming: map(&self.incoming),
            from: map(&self.from),
            ..*self
        }
    }
}

impl Layout {
    pub fn open_handoffs(&self) -> &[Handoff] {
        self.handoffs
            .as_ref()
            .map_or(&[], |handoffs| &handoffs.open)
    }

    pub fn handoff(&self, partition: usize) -> Option<&Handoff> {
        let open = self.open_handoffs();
        open.binary_search_by_key(&partition, |handoff| handoff.partition)
            .ok()
            .map(|at| &open[at])
    }

    /// The members besides the row's at which a write must succeed.
    pub fn incoming(&self, partition: usize) -> &[MemberId] {
        self.handoff(partition)
            .map_or(&[], |handoff| &handoff.incoming)
    }

    fn changes(&self, partition: usize) -> [u64; 2] {
        self.handoffs
            .as_ref()
            .and_then(|handoffs| handoffs.changes.get(partition))
            .copied()
            .unwrap_or_default()
    }

    pub fn has_changed_since(&self, partition: usize, version: u64) -> bool {
        self.changes(partition)[0] > version
    }

    /// Whether a member that took a write under `version` can be counted on to have it still.
    /// After two changes, it may have been released from the partition and given it again.
    pub fn keeps_writes_from(&self, partition: usize, version: u64) -> bool {
        self.changes(partition)[1] <= version
    }

    pub fn holds_or_gains(&self, member: &str, partition: usize) -> bool {
        self.position(member)
            .filter(|_| partition < self.table.partitions())
            .is_some_and(|member| {
                has(self.table.row(partition), member as MemberId)
                    || has(self.incoming(partition), member as MemberId)
            })
    }

    /// The guard's rule, for a request that was routed by this version or an earlier one.
    pub fn admits(&self, member: &str, partition: usize, version: u64) -> Result<(), &'static str> {
        if !self.holds_or_gains(member, partition) {
            Err("this member neither holds nor gains that partition")
        } else if self.has_changed_since(partition, version) {
            Err("the partition has changed since the version that routed this request")
        } else {
            Ok(())
        }
    }

    /// Those that switched with no fit source, until a person has accepted that.
    pub fn partitions_at_risk(&self) -> BTreeSet<u32> {
        self.handoffs
            .iter()
            .flat_map(|handoffs| &handoffs.losses)
            .flat_map(|loss| &loss.partitions)
            .copied()
            .collect()
    }

    /// For a table that was made without knowing where the data is.
    pub fn put_all_at_risk(&mut self) {
        let loss = Loss {
            version: self.version,
            partitions: (0..self.table.partitions() as u32).collect(),
        };
        if let Some(handoffs) = &mut self.handoffs {
            handoffs.losses.push(loss);
        }
    }

    /// The partitions that a member may delete. Where writes may be missing, its copy may be the only one.
    pub fn droppable(&self, member: &str) -> Vec<usize> {
        let at_risk = self.partitions_at_risk();
        let released = |&at: &usize| {
            self.has_changed_since(at, 0)
                && !at_risk.contains(&(at as u32))
                && !self.holds_or_gains(member, at)
        };
        (0..self.table.partitions()).filter(released).collect()
    }
}
