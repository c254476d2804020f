//! Starts the tasks that keep one ring up to date, and renew its guard's lease.

use super::rings::RingSource;
use super::shared::{Shared, SharedRing};
use crate::cluster::{self, Cluster};
use crate::proxy::follow::lease::LeaseRenewer;
use crate::proxy::follow::switch::Switch;
use crate::proxy::follow::{self, RingUpdater};
use crate::proxy::state::{Location, Phase};
use crate::replication::following::SidecarRole;
use crate::service::OwnedTask;
use kube::Api;
use tracing::{Instrument, Span};

pub async fn spawn(shared: &Shared, ring: &SharedRing) -> Result<[OwnedTask; 2], cluster::Error> {
    let options = &shared.options;
    let updater = updater(shared, ring);
    let switch = Switch {
        ring: ring.current.clone(),
        fence: ring.fence.clone(),
        drain_time: options.drain_time(),
    };
    let (namespace, name) = match &ring.source {
        RingSource::Api { namespace, name } => (namespace, name),
        RingSource::File(path) => {
            let shortfall =
                "this sidecar can pass no request; give it --ring instead of --ring-file";
            return Ok([
                OwnedTask::spawn(follow::file::follow(updater, path.clone())),
                OwnedTask::spawn(switch.run_without_lease(Some(shortfall))),
            ]);
        }
    };

    let mut access = options.access.clone();
    access.namespace = namespace.clone().or(access.namespace);
    let cluster = Cluster::connect(&access, follow::api::WATCH_SECONDS).await?;
    let leasing = if ring.lease.phase() == Phase::Unobtainable {
        let shortfall = "this guard owns nothing; give it --pod-uid";
        let shortfall = ring.application.as_ref().map(|_| shortfall);
        OwnedTask::spawn(switch.run_without_lease(shortfall))
    } else {
        let renewer = LeaseRenewer {
            api: Api::default_namespaced(cluster.client.clone()),
            ring_name: name.clone(),
            ring: ring.current.clone(),
            lease: ring.lease.clone(),
            switch,
            metrics: ring.metrics.clone(),
            drain_time: options.drain_time(),
        };
        OwnedTask::spawn(renewer.run())
    };

    let span = if shared.rings.len() > 1 {
        tracing::warn_span!("ring", name = ring.source.full_name())
    } else {
        Span::none()
    };
    let following = follow::api::follow(updater, cluster, name.clone()).instrument(span);
    Ok([OwnedTask::spawn(following), leasing])
}

fn updater(shared: &Shared, ring: &SharedRing) -> RingUpdater {
    RingUpdater {
        current: ring.current.clone(),
        metrics: ring.metrics.clone(),
        location: Location {
            zone: shared.options.zone.clone(),
            pod: pod_name(shared, ring),
            node: shared.options.node.clone(),
        },
        connector: shared.connector.clone(),
        workers: shared.worker_count,
        role: match ring.application {
            Some(_) => SidecarRole::Guard,
            None => SidecarRole::Caller,
        },
        refused_layout: None,
        owners: None,
    }
}

/// This pod's name, unless the ring is of another namespace, where a namesake is another pod.
pub fn pod_name(shared: &Shared, ring: &SharedRing) -> Option<String> {
    match ring.source {
        RingSource::Api {
            namespace: Some(_), ..
        } => None,
        _ => shared.options.pod_name(),
    }
}
