//! Leader election on a Lease. It saves work; what makes two leaders safe is that each write names the version it read.

use super::metrics::Metrics;
use crate::cluster::{Cluster, Error, call};
use crate::log_target;
use crate::service::Backoff;
use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use k8s_openapi::jiff::Timestamp;
use kube::{Api, ResourceExt, api::PostParams};
use std::{sync::Arc, time::Duration};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout, timeout_at};

/// How long a standby must see a Lease unchanged. It goes by its own clock, so clocks need not agree.
const LEASE: Duration = Duration::from_secs(15);
/// A leader that could not renew for this long stops, well before another may start.
const TENURE: Duration = Duration::from_secs(10);
const RENEW_EVERY: Duration = Duration::from_secs(2);
const LOOK_EVERY: Duration = Duration::from_millis(500);

/// Until when this process may write.
pub struct Term(watch::Receiver<Instant>);

impl Term {
    pub fn is_current(&self) -> bool {
        Instant::now() < *self.0.borrow()
    }
}

pub struct Elector {
    api: Api<Lease>,
    name: String,
    identity: String,
    until: watch::Sender<Instant>,
    /// The Lease's last `resourceVersion`, and when that was first seen.
    seen: Option<(Option<String>, Instant)>,
    metrics: Arc<Metrics>,
}

impl Elector {
    pub fn new(cluster: &Cluster, name: &str, metrics: Arc<Metrics>) -> Self {
        let host = std::env::var("HOSTNAME").unwrap_or_else(|_| "ringway".to_owned());
        Self {
            api: Api::default_namespaced(cluster.client.clone()),
            name: name.to_owned(),
            identity: format!("{host}_{:08x}", fastrand::u32(..)),
            until: watch::Sender::new(Instant::now()),
            seen: None,
            metrics,
        }
    }

    pub async fn campaign(&mut self) -> Term {
        let mut backoff = Backoff::default();
        loop {
            match self.claim().await {
                Ok(true) => break,
                Ok(false) => sleep(LOOK_EVERY).await,
                Err(error) => {
                    tracing::warn!(target: log_target::LEADER_ELECTION, %error, "cannot claim the Lease; retrying");
                    sleep(backoff.next_wait()).await;
                }
            }
        }
        tracing::info!(target: log_target::LEADER_ELECTION, identity = self.identity, "now the leader");
        self.metrics.leader.set(1);
        Term(self.until.subscribe())
    }

    /// Returns when the leadership is lost.
    pub async fn hold(&mut self) {
        loop {
            let until = *self.until.borrow();
            let renewal = async {
                sleep(RENEW_EVERY).await;
                timeout(RENEW_EVERY * 2, self.claim())
                    .await
                    .unwrap_or(Err(Error::Timeout))
            };
            match timeout_at(until, renewal).await {
                Ok(Ok(true)) => {}
                Ok(Err(error)) => {
                    tracing::warn!(target: log_target::LEADER_ELECTION, %error, "cannot renew the Lease")
                }
                Ok(Ok(false)) | Err(_) => break,
            }
        }
        self.until.send_replace(Instant::now());
        self.metrics.leader.set(0);
    }

    /// Frees the Lease, so that a standby need not wait for it to run out.
    pub async fn resign(&mut self) {
        self.until.send_replace(Instant::now());
        let release = async {
            let mut lease = self.api.get(&self.name).await?;
            if lease
                .spec
                .get_or_insert_default()
                .holder_identity
                .take()
                .as_ref()
                == Some(&self.identity)
            {
                self.api
                    .replace(&self.name, &PostParams::default(), &lease)
                    .await?;
            }
            kube::Result::<()>::Ok(())
        };
        if !matches!(timeout(RENEW_EVERY, release).await, Ok(Ok(()))) {
            tracing::warn!(target: log_target::LEADER_ELECTION, "could not free the Lease; it will run out by itself");
        }
    }

    async fn claim(&mut self) -> Result<bool, Error> {
        let began = Instant::now();
        let mut lease = call(self.api.get_opt(&self.name))
            .await?
            .unwrap_or_default();
        self.metrics.saw_lease();
        let version = lease.resource_version();
        let since = self
            .seen
            .take()
            .filter(|(seen, _)| *seen == version)
            .map_or_else(Instant::now, |(_, since)| since);
        self.seen = Some((version.clone(), since));

        let spec = lease.spec.get_or_insert_default();
        let now = Some(MicroTime(Timestamp::now()));
        if spec.holder_identity.as_ref() != Some(&self.identity) {
            if spec
                .holder_identity
                .as_ref()
                .is_some_and(|holder| !holder.is_empty())
                && since.elapsed() < LEASE
            {
                return Ok(false);
            }
            spec.holder_identity = Some(self.identity.clone());
            spec.lease_transitions = Some(
                spec.lease_transitions
                    .map_or(0, |count| count.saturating_add(1)),
            );
            spec.acquire_time.clone_from(&now);
        }
        spec.lease_duration_seconds = Some(LEASE.as_secs() as i32);
        spec.renew_time = now;
        lease.metadata.name = Some(self.name.clone());
        match version {
            Some(_) => call(self.api.replace(&self.name, &PostParams::default(), &lease)).await?,
            None => call(self.api.create(&PostParams::default(), &lease)).await?,
        };
        self.until.send_replace(began + TENURE);
        Ok(true)
    }
}
