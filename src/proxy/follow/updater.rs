//! Publishes a ring that has been read, or reports one that could not be.

use crate::log_target;
use crate::proxy::state::{CurrentRing, Location, Metrics, Snapshot};
use crate::proxy::upstream::Connector;
use crate::ring::Ring;
use std::fmt::Display;
use std::sync::Arc;

pub struct RingUpdater {
    pub current: Arc<CurrentRing>,
    pub metrics: Arc<Metrics>,
    pub location: Location,
    pub connector: Connector,
}

impl RingUpdater {
    pub(super) fn adopt(&self, ring: Ring) {
        let previous = self.current.get();
        let previous = previous.as_deref();
        if previous.is_some_and(|previous| previous.ring == ring) {
            return;
        }

        let snapshot = match Snapshot::new(ring, previous, &self.location, &self.connector) {
            Ok(snapshot) => snapshot,
            Err(problem) => return self.refuse(problem),
        };
        let version = snapshot.version();
        if previous.map(Snapshot::version) != Some(version) {
            tracing::info!(target: log_target::RING_UPDATES, version, "following a new table");
        }
        self.current.publish(snapshot);
    }

    pub(super) fn refuse(&self, problem: impl Display) {
        self.metrics.rings_refused.inc();
        tracing::warn!(
            target: log_target::RING_UPDATES,
            "refused a ring, and kept the last good one, if any: {problem}"
        );
    }
}
