//! Decides the table that a restore writes: the backup's rows, as the live ring's next version.

use super::diff::{self, RowChange};
use crate::ring::handoff::Handoffs;
use crate::ring::{Layout, VERSION_MARGIN};

/// What the cluster says of a ring. Any of it may be missing.
#[derive(Default)]
pub struct LiveRing {
    pub resource: Option<RingFields>,
    /// What `NAME-ring` holds. It may be an old copy that someone has put back.
    pub stored: Option<Layout>,
    pub endpoints_id: Option<String>,
}

/// The fields of the Ring that a restore depends on.
#[derive(Default)]
pub struct RingFields {
    pub has_handoff: bool,
    pub status_id: Option<String>,
    pub status_version: Option<u64>,
}

impl LiveRing {
    /// The id that the operator and the sidecars follow.
    pub fn id(&self) -> Option<&str> {
        let resource = self.resource.as_ref();
        let status_id = resource.and_then(|ring| ring.status_id.as_deref());
        let stored_id = self.stored.as_ref().map(|table| table.id.as_str());
        status_id.or(stored_id).or(self.endpoints_id.as_deref())
    }

    pub fn status_version(&self) -> Option<u64> {
        self.resource.as_ref()?.status_version
    }

    /// The stored table, unless the status shows that it is not the latest.
    pub fn current_table(&self) -> Option<&Layout> {
        let stored = self.stored.as_ref()?;
        let has_live_id = self.id() == Some(&stored.id);
        let is_latest = stored.version >= self.status_version().unwrap_or(0);
        (has_live_id && is_latest).then_some(stored)
    }

    fn has_handoff(&self) -> bool {
        let in_spec = matches!(&self.resource, Some(ring) if ring.has_handoff);
        let in_table = matches!(&self.stored, Some(table) if table.handoffs.is_some());
        in_spec || in_table
    }
}

pub fn decide(backup: &Layout, live: &LiveRing) -> Layout {
    let mut restored = Layout {
        id: live.id().unwrap_or(&backup.id).to_owned(),
        history: Vec::new(),
        ..backup.clone()
    };
    if live.has_handoff() {
        restored.handoffs.get_or_insert_with(Handoffs::default);
    }
    restored.superseding(next_version(backup, live), partitions_at_risk(backup, live))
}

fn next_version(backup: &Layout, live: &LiveRing) -> u64 {
    let stored_version = live.stored.as_ref().map_or(0, |table| table.version);
    let status_version = live.status_version().unwrap_or(0);
    let highest = backup.version.max(stored_version).max(status_version);

    let step = match live.current_table() {
        Some(_) => 1,
        None => VERSION_MARGIN,
    };
    highest.saturating_add(step)
}

/// The partitions whose members in the backup may lack writes. No member is told to drop these.
fn partitions_at_risk(backup: &Layout, live: &LiveRing) -> Vec<u32> {
    let count = backup.table.partitions();
    let current = live.current_table();

    let is_of_another_ring = live.id().is_some_and(|id| id != backup.id);
    let is_known_latest = matches!(live.status_version(), Some(last) if backup.version >= last);
    if is_of_another_ring || (current.is_none() && !is_known_latest) {
        return (0..count as u32).collect();
    }

    let mut at_risk = backup.partitions_at_risk();
    if let Some(stored) = live.stored.as_ref().filter(|table| table.id == backup.id) {
        let stored_count = stored.table.partitions();
        for partition in stored.partitions_at_risk() {
            let same_keys = diff::overlapping(partition as usize, stored_count, count);
            at_risk.extend(same_keys.map(|partition| partition as u32));
        }
    }
    if let Some(current) = current {
        for (partition, change) in diff::row_changes(current, backup).into_iter().enumerate() {
            if change != RowChange::None {
                at_risk.insert(partition as u32);
            }
        }
    }
    at_risk.into_iter().collect()
}
