//! The newest good ring, which the control thread publishes and all threads read.

use super::snapshot::Snapshot;
use crate::cluster::provenance::Provenance;
use crate::ring::Layout;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use tokio::sync::watch;

#[derive(Default)]
pub struct CurrentRing {
    snapshot: watch::Sender<Option<Arc<Snapshot>>>,
    initial_sync_done: AtomicBool,
    /// The id and version of each table that was last read from a copy of its ConfigMap.
    restored_tables: watch::Sender<BTreeSet<(String, u64)>>,
    /// 0 until the application has asked.
    listed_version: AtomicU64,
}

impl CurrentRing {
    /// `None` until there has been a ring.
    pub fn get(&self) -> Option<Arc<Snapshot>> {
        self.snapshot.borrow().clone()
    }

    pub fn publish(&self, snapshot: Snapshot) {
        self.snapshot.send_replace(Some(Arc::new(snapshot)));
    }

    pub fn subscribe(&self) -> watch::Receiver<Option<Arc<Snapshot>>> {
        self.snapshot.subscribe()
    }

    /// Resolves once the current snapshot meets `condition`, which may be at once.
    pub async fn wait_until(&self, condition: impl Fn(&Snapshot) -> bool) {
        let mut snapshots = self.subscribe();
        // It fails only without a sender, and `self` is one.
        let _ = snapshots
            .wait_for(|snapshot| snapshot.as_deref().is_some_and(&condition))
            .await;
    }

    /// Call it for each table that is read, before that is published.
    pub fn note_provenance(&self, layout: &Layout, provenance: Provenance) {
        let table = (layout.id.clone(), layout.version);
        self.restored_tables.send_modify(|restored| {
            if provenance == Provenance::Copy {
                restored.insert(table);
            } else {
                restored.remove(&table);
            }
        });
    }

    /// Whether a table came from a backup that no operator has adopted. The members' volumes may
    /// be newer than it.
    pub fn is_restored(&self, layout: &Layout) -> bool {
        let table = (layout.id.clone(), layout.version);
        self.restored_tables.borrow().contains(&table)
    }

    /// The version that `/v1/partitions` last answered with, if it has been asked.
    pub fn listed_version(&self) -> Option<u64> {
        Some(self.listed_version.load(Relaxed)).filter(|&version| version > 0)
    }

    pub fn record_listed(&self, version: u64) {
        self.listed_version.store(version, Relaxed);
    }

    /// Whether the initial sync is over, whether or not it found a ring.
    pub fn is_initial_sync_done(&self) -> bool {
        self.initial_sync_done.load(Relaxed)
    }

    pub fn finish_initial_sync(&self) {
        self.initial_sync_done.store(true, Relaxed);
    }
}
