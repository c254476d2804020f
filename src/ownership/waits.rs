//! Decides when a partition's last owner has surely stopped: it has said so, or any lease that it
//! could hold is over.
//!
//! Each wait runs from when this operator first saw the record that began it. That is after the
//! write took effect, so no read that began later can show the old owner.

use super::messages::Report;
use crate::ring::Millis;
use crate::ring::owners::{Owners, Ownership};
use std::collections::BTreeMap;

/// For clocks that run at different rates, and for a guard to close its connections.
pub const MARGIN: Millis = 2_000;

pub struct Waits {
    /// For each partition that is `Revoked` or `Unknown`.
    by_partition: BTreeMap<usize, Wait>,
    /// When the record was first seen with its present `lease`.
    lease_seen_at: Millis,
}

#[derive(Clone, Copy)]
enum Wait {
    Since(Millis),
    Confirmed,
}

impl Waits {
    /// Starts every wait. Nothing is known of how long a record that was only read has stood.
    pub fn start(owners: &Owners, now: Millis) -> Self {
        let mut waits = Self {
            by_partition: BTreeMap::new(),
            lease_seen_at: now,
        };
        waits.follow_own_write(owners, owners, now);
        waits
    }

    /// Starts the waits that this operator's own write has begun, and keeps the others.
    pub fn follow_own_write(&mut self, before: &Owners, after: &Owners, now: Millis) {
        if after.lease != before.lease {
            self.lease_seen_at = now;
        }
        let mut waits = BTreeMap::new();
        for (partition, ownership) in after.partitions.iter().enumerate() {
            if let Ownership::Revoked { .. } | Ownership::Unknown { .. } = ownership {
                let is_unchanged = before.partitions.get(partition) == Some(ownership);
                let earlier = self.by_partition.get(&partition).filter(|_| is_unchanged);
                waits.insert(partition, earlier.copied().unwrap_or(Wait::Since(now)));
            }
        }
        self.by_partition = waits;
    }

    /// Only the very pod can confirm, and only for the very epoch that was revoked.
    pub fn confirm(&mut self, owners: &Owners, report: &Report) {
        for term in &report.confirmed {
            if let Some(Ownership::Revoked { grant, .. }) = owners.partitions.get(term.partition)
                && grant.pod.instance == report.instance
                && grant.epoch == term.epoch
            {
                self.by_partition.insert(term.partition, Wait::Confirmed);
            }
        }
    }

    pub fn is_over(&self, owners: &Owners, partition: usize, now: Millis) -> bool {
        match self.by_partition.get(&partition) {
            Some(Wait::Confirmed) => true,
            Some(&Wait::Since(since)) => have_leases_ended(owners, since, now),
            None => false,
        }
    }

    /// What the next record must give as `longest_lease`, if its `lease` is this.
    pub fn longest_lease(&self, owners: &Owners, lease: Millis, now: Millis) -> Millis {
        if have_leases_ended(owners, self.lease_seen_at, now) {
            owners.lease.max(lease)
        } else {
            owners.longest_lease.max(lease)
        }
    }
}

fn have_leases_ended(owners: &Owners, began_by: Millis, now: Millis) -> bool {
    now >= began_by + owners.longest_lease + MARGIN
}
