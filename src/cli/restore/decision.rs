//! Decides the table that a restore writes: the backup's rows, as the live ring's next version.

use super::diff::{self, RowChange};
use crate::api::accept_loss;
use crate::cluster::provenance::Provenance;
use crate::ring::{Layout, VERSION_MARGIN};
use std::collections::BTreeSet;

/// What the cluster says of a ring. Any of it may be missing.
#[derive(Default)]
pub struct LiveRing {
    pub resource: Option<RingFields>,
    /// What `NAME-ring` holds. It may be an old copy that someone has put back.
    pub stored: Option<Layout>,
    pub provenance: Provenance,
    pub endpoints_id: Option<String>,
}

/// The fields of the Ring that a restore depends on.
#[derive(Default)]
pub struct RingFields {
    pub has_handoff: bool,
    pub status_id: Option<String>,
    pub status_version: Option<u64>,
    pub accept_loss_annotation: Option<String>,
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

    /// The stored table, unless it may not be the latest.
    pub fn current_table(&self) -> Option<&Layout> {
        let stored = self.stored.as_ref()?;
        let has_live_id = self.id() == Some(&stored.id);
        let is_latest = stored.version >= self.status_version().unwrap_or(0);
        let is_original = match self.provenance {
            Provenance::Original | Provenance::JustCreated => true,
            Provenance::Copy => false,
            Provenance::Unmarked => self.status_version().is_some(),
        };
        (has_live_id && is_latest && is_original).then_some(stored)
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
        restored.handoffs.get_or_insert_default();
    }
    restored.superseding(next_version(backup, live), partitions_at_risk(backup, live))
}

fn next_version(backup: &Layout, live: &LiveRing) -> u64 {
    let stored_version = live.stored.as_ref().map_or(0, |table| table.version);
    let status_version = live.status_version().unwrap_or(0);
    let ring = live.resource.as_ref();
    let annotation = ring.and_then(|ring| ring.accept_loss_annotation.as_deref());
    let accepted_version = accept_loss::named_version(annotation, live.id().unwrap_or(&backup.id));
    let known_versions = [stored_version, status_version, accepted_version];
    let highest = known_versions.into_iter().fold(backup.version, u64::max);

    let step = match live.current_table() {
        Some(_) => 1,
        None => VERSION_MARGIN,
    };
    highest.saturating_add(step)
}

/// The partitions whose members in the backup may lack writes. No member is told to drop these.
fn partitions_at_risk(backup: &Layout, live: &LiveRing) -> BTreeSet<u32> {
    let count = backup.table.partitions();
    // The status is written after the table, so not even a backup with its version is known to be
    // the latest.
    let Some(current) = live.current_table().filter(|table| table.id == backup.id) else {
        return (0..count as u32).collect();
    };

    let current_count = current.table.partitions();
    let mut at_risk = BTreeSet::new();
    for partition in current.partitions_at_risk() {
        let same_keys = diff::overlapping(partition as usize, current_count, count);
        at_risk.extend(same_keys.map(|partition| partition as u32));
    }
    for (partition, change) in diff::row_changes(current, backup).into_iter().enumerate() {
        if change != RowChange::None || diff::has_other_write(current, backup, partition) {
            at_risk.insert(partition as u32);
        }
    }
    at_risk
}
