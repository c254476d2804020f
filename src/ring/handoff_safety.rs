//! The rules that keep writes safe while partitions move: which requests a member may take, and
//! which partitions it may delete. `docs/handoff.md` explains why they lose no write.

use super::layout::Layout;
use super::layout::handoff::{Handoffs, LastChanges, Loss, LossCause};
use super::table::{MemberId, contains};
use std::collections::{BTreeMap, BTreeSet};

/// How many versions to skip when the latest one is not known. A Ring's status is written after its
/// table, so sidecars may have a later version than it shows.
pub const VERSION_MARGIN: u64 = 1000;

/// A guard or an annotation that names a later version is not believed. It is half of the versions
/// that a table can have, so that no such claim can use them up.
pub const HIGHEST_CLAIMED_VERSION: u64 = 1 << 52;

/// Why a member may not take a request.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Misrouted {
    #[error("this member neither holds nor gains that partition")]
    OtherMember,
    #[error("the partition has changed since the version that routed this request")]
    OldVersion,
}

impl Layout {
    /// The guard's rule, for a request that was routed by this version or an earlier one.
    pub fn admits(&self, member: &str, partition: usize, version: u64) -> Result<(), Misrouted> {
        if !self.holds_or_gains(member, partition) {
            Err(Misrouted::OtherMember)
        } else if self.has_changed_since(partition, version) {
            Err(Misrouted::OldVersion)
        } else {
            Ok(())
        }
    }

    /// Whether a member is in a partition's row, or is a newcomer in its hand-off.
    pub fn holds_or_gains(&self, member: &str, partition: usize) -> bool {
        if partition >= self.table.partitions() {
            return false;
        }
        let Some(index) = self.index_of(member) else {
            return false;
        };
        let member = index as MemberId;
        contains(self.table.row(partition), member) || contains(self.newcomers(partition), member)
    }

    pub fn has_changed_since(&self, partition: usize, version: u64) -> bool {
        self.last_change(partition) > version
    }

    /// The version in which a partition's row, roles or `write` last changed; 0 for never.
    pub fn last_change(&self, partition: usize) -> u64 {
        self.last_changes(partition).last
    }

    /// Whether a member that took a write under `version` can be counted on to have it still.
    /// After two changes, it may have been released from the partition and given it again.
    pub fn keeps_writes_from(&self, partition: usize, version: u64) -> bool {
        self.last_changes(partition).before_last <= version
    }

    fn last_changes(&self, partition: usize) -> LastChanges {
        let Some(handoffs) = &self.handoffs else {
            return LastChanges::default();
        };
        handoffs.changes.get(partition).copied().unwrap_or_default()
    }

    /// The partitions that may lack writes, until a person has accepted the loss.
    pub fn partitions_at_risk(&self) -> BTreeSet<u32> {
        let losses = self.handoffs.iter().flat_map(|handoffs| &handoffs.losses);
        losses.flat_map(|loss| &loss.partitions).copied().collect()
    }

    /// For a table that was made without knowing where the data is.
    pub fn put_all_at_risk(&mut self) {
        if let Some(handoffs) = &mut self.handoffs {
            handoffs.losses.push(Loss {
                version: self.version,
                partitions: (0..self.table.partitions() as u32).collect(),
                cause: LossCause::TableReplaced,
            });
        }
    }

    /// This layout in the place of a later one, of which only a version is known. That may not have
    /// been the last, and any partition's data may have moved.
    pub fn superseding_unknown(&self, highest_known_version: u64) -> Self {
        let highest = self.version.max(highest_known_version);
        let all = 0..self.table.partitions() as u32;
        self.superseding(highest.saturating_add(VERSION_MARGIN), all)
    }

    /// This layout in the place of a later one. `version` must be above all that were published,
    /// and `at_risk` names the partitions whose data may not be where this layout has it.
    pub fn superseding(&self, version: u64, at_risk: impl IntoIterator<Item = u32>) -> Self {
        let mut layout = Self {
            version,
            ..self.clone()
        };
        let Some(earlier) = layout.handoffs.take() else {
            return layout;
        };

        // Its own losses are dated anew, so that no earlier acceptance covers them.
        let mut partitions = self.partitions_at_risk();
        partitions.extend(at_risk);
        let loss = (!partitions.is_empty()).then(|| Loss {
            version,
            partitions: partitions.into_iter().collect(),
            cause: LossCause::TableReplaced,
        });
        let mut catch_up_starts = earlier.catch_up_starts;
        for start in catch_up_starts.values_mut() {
            // A guard that has the old number may have had another table under it.
            start.unconfirmed = start.unconfirmed.and(Some(version));
        }

        // The last change makes guards refuse older requests. The one before it says that a member
        // may have dropped a write that it took, having lost the partition in between.
        let changed_twice = LastChanges {
            last: version,
            before_last: version,
        };
        layout.handoffs = Some(Handoffs {
            // Their copies may have missed writes since. The planner begins them again.
            open: Vec::new(),
            catch_ups: Vec::new(),
            failing: BTreeMap::new(),
            changes: vec![changed_twice; self.table.partitions()],
            losses: loss.into_iter().collect(),
            catch_up_starts,
            ..earlier
        });
        layout
    }

    /// The partitions that a member may delete. Those at risk are left out, because its copy may be
    /// the only one that has the missing writes.
    pub fn droppable(&self, member: &str) -> Vec<usize> {
        let at_risk = self.partitions_at_risk();
        (0..self.table.partitions())
            .filter(|&partition| self.has_changed_since(partition, 0))
            .filter(|&partition| !at_risk.contains(&(partition as u32)))
            .filter(|&partition| !self.holds_or_gains(member, partition))
            .collect()
    }
}
