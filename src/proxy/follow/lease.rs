//! Renews a guard's lease, by reading the record of owners. It makes no call without `exclusive`.

use super::switch::Switch;
use crate::cluster::{self, call, config_maps};
use crate::log_target;
use crate::ownership::holder::RecordRead;
use crate::proxy::state::{CurrentRing, DrainTime, Lease, Metrics, Phase, Snapshot};
use crate::ring::Millis;
use crate::ring::owners::{DEFAULT_LEASE, Owners};
use crate::service::{Backoff, duration, time_since_boot};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::{Api, ResourceExt};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::timeout;

/// So a lease outlasts one read that gets no answer.
const READS_PER_LEASE: u32 = 3;
/// After an outage, guards must renew close together, or the operator would blame the late ones.
const LONGEST_RETRY_WAIT: Duration = Duration::from_secs(2);
/// After `exclusive` is removed, an operator has deleted the record by then, even a new leader.
const RECORD_OVERDUE: Millis = 40_000;

pub struct LeaseRenewer {
    pub api: Api<ConfigMap>,
    pub ring_name: String,
    pub ring: Arc<CurrentRing>,
    pub lease: Arc<Lease>,
    pub switch: Switch,
    pub metrics: Arc<Metrics>,
    pub drain_time: DrainTime,
}

/// What the last read found.
struct Found {
    uid: Option<String>,
    resource_version: Option<String>,
    /// `None` if the ConfigMap holds no valid record.
    owners: Option<Owners>,
}

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error(transparent)]
    Call(#[from] cluster::Error),
    #[error("the API server did not answer within a third of the lease")]
    Timeout,
}

impl LeaseRenewer {
    pub async fn run(self) {
        loop {
            self.ring.wait_until(Snapshot::is_exclusive).await;
            self.lease.set_phase(Phase::Switching);
            let switch = async {
                self.switch.end_open_requests().await;
                self.lease.set_phase(Phase::On);
                std::future::pending().await
            };
            tokio::select! {
                () = switch => {}
                () = self.renew_until_turned_off() => {}
            }
            self.lease.set_phase(Phase::Off);
        }
    }

    async fn renew_until_turned_off(&self) {
        let mut snapshots = self.ring.subscribe();
        let mut found = None;
        let mut was_exclusive_at = time_since_boot();
        let mut backoff = Backoff::default();
        loop {
            let began_at = time_since_boot();
            let result = self.renew(&mut found, began_at).await;
            let interval = read_interval(owners_in(&found));
            let mut soon = || backoff.next_wait().min(LONGEST_RETRY_WAIT).min(interval);
            let wait = match result {
                Ok(()) if self.is_exclusive() => {
                    was_exclusive_at = began_at;
                    interval.saturating_sub(duration(time_since_boot() - began_at))
                }
                Ok(()) if found.is_none() => return,
                // The operator deletes the record next, and no watch is left to show that.
                Ok(()) => {
                    self.warn_if_record_stays(began_at - was_exclusive_at);
                    soon()
                }
                Err(error) => {
                    let left = duration(self.lease.holder().lease_left(time_since_boot()));
                    tracing::warn!(target: log_target::LEASE, %error, ?left, "a lease read failed");
                    soon().max(error.retry_after())
                }
            };
            let _ = timeout(wait, self.reason_to_read(&mut snapshots)).await;
        }
    }

    async fn renew(&self, found: &mut Option<Found>, began_at: Millis) -> Result<(), Error> {
        // Or a slow API server could keep this guard from ever reading that the lease is longer.
        let watched = read_interval(self.ring.get().as_ref().and_then(|it| it.owners()));
        let limit = watched.max(read_interval(owners_in(found)));
        let reading = timeout(limit, self.refresh(found));
        reading.await.map_err(|_| Error::Timeout)??;
        let owners = owners_in(found);
        let read = RecordRead { began_at, owners };
        let had_lease = self.lease.holder().has_lease(time_since_boot());
        self.lease.renew(read, self.drain_time.current(&self.ring));
        if owners.is_some() && !had_lease {
            tracing::info!(target: log_target::LEASE, "holding a lease, after a time with none");
        }
        Ok(())
    }

    /// As after a rollback to an operator that knows no record.
    fn warn_if_record_stays(&self, since_exclusive: Millis) {
        if since_exclusive > RECORD_OVERDUE {
            tracing::warn!(
                target: log_target::LEASE,
                config_map = config_maps::owners_name(&self.ring_name),
                "the endpoints have no exclusive, but requests are refused until this is deleted"
            );
        }
    }

    /// Makes a consistent read: a GET with no `resourceVersion`. It takes the metadata alone, if
    /// that shows the copy in hand to be current.
    async fn refresh(&self, found: &mut Option<Found>) -> Result<(), Error> {
        let name = config_maps::owners_name(&self.ring_name);
        if let Some(known) = found.as_ref().filter(|known| self.may_be_current(known)) {
            let latest = self.get(self.api.get_metadata_opt(&name)).await?;
            if let Some(latest) = latest
                && latest.uid() == known.uid
                && latest.resource_version() == known.resource_version
            {
                return Ok(());
            }
        }

        let map = self.get(self.api.get_opt(&name)).await?;
        *found = map.map(|map| Found {
            uid: map.uid(),
            resource_version: map.resource_version(),
            owners: config_maps::valid_owners(&self.ring_name, &map).unwrap_or_default(),
        });
        Ok(())
    }

    async fn get<T>(
        &self,
        request: impl Future<Output = kube::Result<Option<T>>>,
    ) -> Result<Option<T>, Error> {
        self.metrics.lease_reads.inc();
        match call(request).await {
            // An operator of the first release knows no record, and grants no right to read it.
            Err(error) if error.code() == Some(403) && !self.is_exclusive() => Ok(None),
            result => Ok(result?),
        }
    }

    /// False if the watch has shown a later record.
    fn may_be_current(&self, known: &Found) -> bool {
        let snapshot = self.ring.get();
        let watched = snapshot.as_ref().and_then(|it| it.owners());
        let revision = |owners: &Owners| owners.revision;
        watched.map(revision) <= known.owners.as_ref().map(revision)
    }

    /// Resolves when a watch shows something that concerns this member. That proves nothing, as a
    /// watch may be far behind.
    async fn reason_to_read(&self, snapshots: &mut watch::Receiver<Option<Arc<Snapshot>>>) {
        // It fails only without a sender, and `self.ring` is one.
        while snapshots.changed().await.is_ok() {
            let snapshot = snapshots.borrow_and_update().clone();
            let owners = snapshot.as_ref().and_then(|it| it.owners());
            if owners.is_none_or(|owners| self.lease.holder().is_affected_by(owners)) {
                return;
            }
        }
    }

    fn is_exclusive(&self) -> bool {
        self.ring.get().is_some_and(|it| it.is_exclusive())
    }
}

fn owners_in(found: &Option<Found>) -> Option<&Owners> {
    found.as_ref()?.owners.as_ref()
}

fn read_interval(owners: Option<&Owners>) -> Duration {
    let lease = owners.map_or(DEFAULT_LEASE.millis(), |owners| owners.lease);
    duration(lease) / READS_PER_LEASE
}

impl Error {
    fn retry_after(&self) -> Duration {
        match self {
            Self::Call(error) => error.retry_after(),
            Self::Timeout => Duration::ZERO,
        }
    }
}
