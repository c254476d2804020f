//! Publishes a ring that has been read, or reports one that could not be.

use crate::log_target;
use crate::proxy::state::{CurrentRing, Location, Metrics, Snapshot};
use crate::proxy::upstream::Connector;
use crate::replication::assembly::with_newer_endpoints;
use crate::replication::following::{self, SidecarRole};
use crate::ring::owners::Owners;
use crate::ring::{Layout, Ring};
use std::fmt::Display;
use std::sync::Arc;

pub struct RingUpdater {
    pub current: Arc<CurrentRing>,
    pub metrics: Arc<Metrics>,
    pub location: Location,
    pub connector: Connector,
    pub workers: usize,
    pub role: SidecarRole,
    /// The table that is on offer and not followed, so that it is reported only once.
    pub refused_layout: Option<Arc<Layout>>,
    /// The last valid record, which goes with any ring that has `exclusive`.
    pub owners: Option<Arc<Owners>>,
}

impl RingUpdater {
    pub(super) fn adopt(&mut self, offered: Ring) {
        let previous = self.current.get();
        let previous = previous.as_deref();
        let mut ring = match previous {
            Some(previous) => self.without_going_back(&previous.ring, offered),
            None => offered,
        };
        ring.owners = self.owners.clone().filter(|_| ring.endpoints.exclusive);
        if previous.is_some_and(|previous| previous.ring == ring) {
            return;
        }

        let prepared = Snapshot::new(
            ring,
            previous,
            &self.location,
            &self.connector,
            self.workers,
        );
        let snapshot = match prepared {
            Ok(snapshot) => snapshot,
            Err(problem) => return self.refuse(problem),
        };
        let version = snapshot.version();
        if previous.map(Snapshot::version) != Some(version) {
            tracing::info!(target: log_target::RING_UPDATES, version, "following a new table");
        }
        self.current.publish(snapshot);
    }

    pub(super) fn adopt_owners(&mut self, owners: Option<Owners>) {
        self.owners = owners.map(Arc::new);
        if let Some(snapshot) = self.current.get() {
            self.adopt(snapshot.ring.clone());
        }
    }

    /// The offered ring, or only its endpoints if its table must not be followed.
    fn without_going_back(&mut self, in_use: &Ring, offered: Ring) -> Ring {
        let Err(refusal) = following::check(&in_use.layout, &offered.layout, self.role) else {
            self.refused_layout = None;
            return offered;
        };
        if self.refused_layout.as_ref() != Some(&offered.layout) {
            self.refuse(refusal);
            self.refused_layout = Some(offered.layout);
        }
        with_newer_endpoints(in_use, &offered.endpoints)
    }

    pub(super) fn refuse(&self, problem: impl Display) {
        self.metrics.rings_refused.inc();
        tracing::warn!(
            target: log_target::RING_UPDATES,
            "refused a ring, and kept the last good one, if any: {problem}"
        );
    }
}
