//! Gives `/v1/partitions` its `version`. With `exclusive`, that must also change when this member
//! gains or loses a partition, and when its lease ends.

use crate::ownership::messages::Term;
use crate::proxy::state::{CurrentRing, Lease, Snapshot};
use crate::service::{duration, now, time_since_boot};
use std::sync::{Mutex, PoisonError};
use tokio::time::sleep;

#[derive(Clone, Default)]
pub struct Listing {
    pub version: u64,
    table_version: u64,
    /// `None` without `exclusive`.
    pub owns: Option<Vec<Term>>,
}

/// Remembers the last listing, to notice when the next one differs.
#[derive(Default)]
pub struct Lister(Mutex<Listing>);

impl Lister {
    pub fn list(&self, snapshot: &Snapshot, lease: &Lease) -> Listing {
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let table_version = snapshot.version();
        let owns = lease
            .is_required(snapshot)
            .then(|| lease.holder().terms(time_since_boot()));
        if (table_version, &owns) != (last.table_version, &last.owns) {
            // By the wall clock, so that a sidecar that has restarted repeats no version.
            let version = match owns {
                Some(_) => (last.version + 1).max(now() as u64),
                None => table_version,
            };
            *last = Listing {
                version,
                table_version,
                owns,
            };
        }
        last.clone()
    }

    /// Resolves once the listing has another version than this one, which may be at once.
    pub async fn wait_for_change(&self, known_version: u64, ring: &CurrentRing, lease: &Lease) {
        let mut snapshots = ring.subscribe();
        let mut renewals = lease.subscribe();
        loop {
            // Read first, so that a lease which ends in between is not missed.
            let lease_left = lease.holder().lease_left(time_since_boot());
            let listing = ring.get().map(|snapshot| self.list(&snapshot, lease));
            if listing.is_some_and(|listing| listing.version != known_version) {
                return;
            }
            tokio::select! {
                _ = snapshots.changed() => {}
                _ = renewals.changed() => {}
                () = sleep(duration(lease_left)), if lease_left > 0 => {}
            }
        }
    }
}
