//! Leader election on a Lease. It only saves work: what makes two leaders safe is that each write
//! names the version that it read.

use super::metrics::Metrics;
use crate::cluster::outage::Outage;
use crate::cluster::{Cluster, Error, call};
use crate::log_target;
use crate::service::Backoff;
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use k8s_openapi::jiff::Timestamp;
use kube::{Api, ResourceExt, api::PostParams};
use std::{sync::Arc, time::Duration};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

/// How long a standby must see a Lease unchanged. It goes by its own clock, so clocks need not
/// agree.
const LEASE_DURATION: Duration = Duration::from_secs(15);
/// A leader that could not renew for this long stops, well before another may start.
const RENEW_DEADLINE: Duration = Duration::from_secs(10);
const RENEW_INTERVAL: Duration = Duration::from_secs(2);
const RENEW_TIMEOUT: Duration = Duration::from_secs(4);
const RELEASE_TIMEOUT: Duration = Duration::from_secs(2);
const STANDBY_POLL_INTERVAL: Duration = Duration::from_millis(500);

/// Says whether this process may still write.
pub struct Leadership {
    /// The Lease's `NAMESPACE/NAME`, which tells one installation from another.
    pub name: String,
    deadline: watch::Receiver<Instant>,
    /// Set when the Lease could not be renewed for so long that it may soon be lost.
    pub outage: watch::Receiver<Option<Outage>>,
}

impl Leadership {
    pub fn is_current(&self) -> bool {
        Instant::now() < *self.deadline.borrow()
    }
}

/// This process's side of the election.
pub struct Elector {
    api: Api<Lease>,
    lease_name: String,
    identity: String,
    /// Until when this process may write.
    deadline: watch::Sender<Instant>,
    outage: watch::Sender<Option<Outage>>,
    /// Until when the API server has asked to be left alone.
    retry_at: Instant,
    last_version: Option<LeaseVersion>,
    metrics: Arc<Metrics>,
}

/// A `resourceVersion` of the Lease, and when this process first read it.
struct LeaseVersion {
    resource_version: Option<String>,
    first_read: Instant,
}

/// Who has the Lease after an attempt to take or renew it.
enum Holder {
    ThisProcess,
    Another,
}

impl Elector {
    pub fn new(cluster: &Cluster, lease_name: &str, metrics: Arc<Metrics>) -> Self {
        let host = std::env::var("HOSTNAME").unwrap_or_else(|_| "ringway".to_owned());
        Self {
            api: Api::default_namespaced(cluster.client.clone()),
            lease_name: lease_name.to_owned(),
            identity: format!("{host}_{:08x}", fastrand::u32(..)),
            deadline: watch::Sender::new(Instant::now()),
            outage: watch::Sender::new(None),
            retry_at: Instant::now(),
            last_version: None,
            metrics,
        }
    }

    /// Waits until this process is the leader.
    pub async fn acquire(&mut self) -> Leadership {
        sleep_until(self.retry_at).await;
        let mut backoff = Backoff::default();
        loop {
            match self.try_acquire_or_renew().await {
                Ok(Holder::ThisProcess) => break,
                Ok(Holder::Another) => sleep(STANDBY_POLL_INTERVAL).await,
                Err(error) => {
                    tracing::warn!(
                        target: log_target::LEADER_ELECTION,
                        %error,
                        "cannot claim the Lease; retrying"
                    );
                    sleep(backoff.next_wait().max(error.retry_after())).await;
                }
            }
        }

        tracing::info!(
            target: log_target::LEADER_ELECTION,
            identity = self.identity,
            "now the leader"
        );
        self.metrics.leader.set(1);
        self.outage.send_replace(None);
        let namespace = self.api.namespace().unwrap_or_default();
        Leadership {
            name: format!("{namespace}/{}", self.lease_name),
            deadline: self.deadline.subscribe(),
            outage: self.outage.subscribe(),
        }
    }

    pub async fn renew_until_lost(&mut self) {
        let mut wait = RENEW_INTERVAL;
        loop {
            let deadline = *self.deadline.borrow();
            let Ok(renewal) = timeout_at(deadline, self.renew_after(wait)).await else {
                break;
            };
            wait = RENEW_INTERVAL;
            match renewal {
                Ok(Holder::ThisProcess) => {
                    self.outage
                        .send_if_modified(|outage| outage.take().is_some());
                }
                Ok(Holder::Another) => break,
                Err(error) => {
                    self.retry_at = Instant::now() + error.retry_after();
                    wait = wait.max(error.retry_after());
                    self.record_failed_renewal(&error, deadline, wait);
                }
            }
        }
        self.stop_writes();
        self.metrics.leader.set(0);
    }

    async fn renew_after(&mut self, wait: Duration) -> Result<Holder, Error> {
        sleep(wait).await;
        let renewal = timeout(RENEW_TIMEOUT, self.try_acquire_or_renew()).await;
        renewal.unwrap_or(Err(Error::Timeout))
    }

    /// The Rings are told while this process may still write their status, but not of one blip.
    fn record_failed_renewal(&self, error: &Error, deadline: Instant, next_wait: Duration) {
        tracing::warn!(target: log_target::LEADER_ELECTION, %error, "cannot renew the Lease");
        if Instant::now() + next_wait + RENEW_TIMEOUT >= deadline {
            let mut outage = Outage::starting_now();
            outage.record("renew the operator's Lease", error);
            self.outage.send_replace(Some(outage));
        }
    }

    /// Frees the Lease, so that a standby need not wait for it to run out.
    pub async fn release(&mut self) {
        self.stop_writes();
        let cleared = timeout(RELEASE_TIMEOUT, self.clear_holder()).await;
        if !matches!(cleared, Ok(Ok(()))) {
            tracing::warn!(
                target: log_target::LEADER_ELECTION,
                "could not free the Lease; it will run out by itself"
            );
        }
    }

    async fn clear_holder(&self) -> kube::Result<()> {
        let mut lease = self.api.get(&self.lease_name).await?;
        let holder = lease.spec.get_or_insert_default().holder_identity.take();
        if holder.as_ref() == Some(&self.identity) {
            let params = PostParams::default();
            self.api.replace(&self.lease_name, &params, &lease).await?;
        }
        Ok(())
    }

    fn stop_writes(&self) {
        self.deadline.send_replace(Instant::now());
    }

    async fn try_acquire_or_renew(&mut self) -> Result<Holder, Error> {
        let started = Instant::now();
        let found = call(self.api.get_opt(&self.lease_name)).await?;
        let mut lease = found.unwrap_or_default();
        self.metrics.record_lease_read();

        let has_expired = self.unchanged_for(lease.resource_version()) >= LEASE_DURATION;
        let spec = lease.spec.get_or_insert_default();
        let holder = spec.holder_identity.as_deref().unwrap_or_default();
        if !holder.is_empty() && holder != self.identity && !has_expired {
            return Ok(Holder::Another);
        }
        hold(spec, &self.identity, MicroTime(Timestamp::now()));
        lease.metadata.name = Some(self.lease_name.clone());

        let params = PostParams::default();
        match lease.resource_version() {
            Some(_) => call(self.api.replace(&self.lease_name, &params, &lease)).await?,
            None => call(self.api.create(&params, &lease)).await?,
        };
        self.deadline.send_replace(started + RENEW_DEADLINE);
        Ok(Holder::ThisProcess)
    }

    /// How long this process has been reading this version of the Lease.
    fn unchanged_for(&mut self, resource_version: Option<String>) -> Duration {
        let first_read = match &self.last_version {
            Some(last) if last.resource_version == resource_version => last.first_read,
            _ => Instant::now(),
        };
        self.last_version = Some(LeaseVersion {
            resource_version,
            first_read,
        });
        first_read.elapsed()
    }
}

/// Makes `identity` the holder, if it is not yet, and renews the Lease.
fn hold(spec: &mut LeaseSpec, identity: &str, now: MicroTime) {
    if spec.holder_identity.as_deref() != Some(identity) {
        let transitions = spec
            .lease_transitions
            .map_or(0, |count| count.saturating_add(1));
        spec.holder_identity = Some(identity.to_owned());
        spec.lease_transitions = Some(transitions);
        spec.acquire_time = Some(now.clone());
    }
    spec.lease_duration_seconds = Some(LEASE_DURATION.as_secs() as i32);
    spec.renew_time = Some(now);
}
