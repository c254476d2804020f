//! The newest good ring, which the control thread publishes and all threads read.

use super::snapshot::Snapshot;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tokio::sync::watch;

#[derive(Default)]
pub struct CurrentRing {
    snapshot: watch::Sender<Option<Arc<Snapshot>>>,
    initial_sync_done: AtomicBool,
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

    /// Whether the initial sync is over, whether or not it found a ring.
    pub fn is_initial_sync_done(&self) -> bool {
        self.initial_sync_done.load(Relaxed)
    }

    pub fn finish_initial_sync(&self) {
        self.initial_sync_done.store(true, Relaxed);
    }
}
