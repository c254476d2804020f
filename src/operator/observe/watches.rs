//! The watches that one Ring's passes read, and that wake its task.

use super::pods::PodWatch;
use crate::api::membership::ClusterState;
use crate::api::{Labels, RingSpec};
use crate::cluster::reflector::{Contents, Health, Reflector};
use crate::operator::client::{Error, RingClient};
use crate::operator::state::identity::RING_LABEL;
use crate::operator::state::observation::{Observation, WatchedConfigMaps};
use crate::operator::state::ring::ObservedRing;
use crate::ring::Layout;
use crate::service::now;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::{core::PartialObjectMeta, runtime::watcher::Config};
use std::{future, ops::Range};
use tokio::sync::watch;

/// The ordinals that each StatefulSet intends.
pub type StatefulSets = watch::Receiver<Contents<Range<u32>>>;

pub struct Watches {
    namespace: String,
    ring: watch::Receiver<ObservedRing>,
    stateful_sets: StatefulSets,
    nodes: watch::Receiver<Contents<Labels>>,
    /// The `resourceVersion` of each ConfigMap that has the Ring's label.
    config_maps: Reflector<Option<String>>,
    /// `None` until the Ring has had a valid spec.
    pods: Option<PodWatch>,
}

impl Watches {
    /// Starts the watch of the Ring's ConfigMaps. That of its pods waits for [`Self::watch_pods`].
    pub fn start(
        client: &RingClient,
        ring: watch::Receiver<ObservedRing>,
        stateful_sets: StatefulSets,
    ) -> Self {
        let context = &client.context;
        let labelled = Config::default().labels(&format!("{RING_LABEL}={}", client.identity.name));
        let version_of = |map: PartialObjectMeta<ConfigMap>| map.metadata.resource_version;
        let config_maps = context.cluster.reflect(client.api(), labelled, version_of);
        context.metrics.track_watch(&config_maps);

        Self {
            namespace: client.identity.namespace.clone(),
            ring,
            stateful_sets,
            nodes: context.nodes.contents.clone(),
            config_maps,
            pods: None,
        }
    }

    /// Resolves when any of the watches has news.
    pub async fn changed(&mut self) {
        let pods_changed = async {
            match &mut self.pods {
                Some(pods) => pods.changed().await,
                None => future::pending().await,
            }
        };
        tokio::select! {
            () = pods_changed => {}
            _ = self.ring.changed() => {}
            // The next pass asks whether this watch has had news, so that is left unread.
            _ = self.config_maps.contents.changed() => self.config_maps.contents.mark_changed(),
            _ = self.stateful_sets.changed() => {}
            _ = self.nodes.changed() => {}
        }
    }

    pub fn ring(&mut self) -> ObservedRing {
        self.ring.borrow_and_update().clone()
    }

    pub fn config_maps(&mut self) -> WatchedConfigMaps {
        let contents = self.config_maps.contents.borrow_and_update();
        let versions = contents
            .items
            .iter()
            .map(|(key, version)| (key.name.clone(), version.clone()));
        WatchedConfigMaps {
            versions: versions.collect(),
            has_changed: contents.has_changed(),
        }
    }

    /// Starts a watch of the pods that `spec` selects, unless the present one fits it. Returns
    /// that watch's health.
    pub fn watch_pods(&mut self, client: &RingClient, spec: &RingSpec) -> Health {
        self.pods.take_if(|pods| !pods.fits(spec));
        let pods = self
            .pods
            .get_or_insert_with(|| PodWatch::start(client, spec));
        pods.health()
    }

    pub async fn look_up_departed_pods(&mut self, layout: &Layout) -> Result<(), Error> {
        if let Some(pods) = &mut self.pods {
            pods.look_up_departed(layout).await?;
        }
        Ok(())
    }

    /// Lends `decide` the cluster as it is, without copying it. `None` while any list is
    /// incomplete. Nodes may be forbidden, as a Ring can do with its pods' own labels.
    pub fn with_observation<T>(&self, decide: impl FnOnce(&Observation<'_>) -> T) -> Option<T> {
        let time = now();
        let pod_watch = self.pods.as_ref()?;
        let pods = pod_watch.contents();
        let stateful_sets = self.stateful_sets.borrow();
        let nodes = self.nodes.borrow();

        let is_complete = pods.health == Health::Current
            && stateful_sets.health == Health::Current
            && !matches!(nodes.health, Health::Behind(_));
        if !is_complete {
            return None;
        }

        let observation = Observation {
            cluster: ClusterState {
                pods: pod_watch.by_name(&pods),
                node_labels: &|name| nodes.get("", name),
                ordinals: &|name| stateful_sets.get(&self.namespace, name).cloned(),
            },
            can_read_nodes: nodes.health == Health::Current,
            has_pending_lookups: pod_watch.has_pending_lookups,
            time,
        };
        Some(decide(&observation))
    }
}
