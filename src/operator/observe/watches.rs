//! The watches that one Ring's passes read, and that wake its task.

use super::load::LoadCollector;
use super::pods::PodWatch;
use super::sidecars::SidecarSurvey;
use super::workloads;
use crate::api::membership::{ClusterState, StatefulSet};
use crate::api::pod::Pod;
use crate::api::{Labels, RingSpec, release};
use crate::cluster::config_maps::RING_LABEL;
use crate::cluster::outage::Outage;
use crate::cluster::reflector::{Contents, Health, Reflector, Scope};
use crate::operator::client::{Error, RingClient};
use crate::operator::decide::first_table::WorkloadKind;
use crate::operator::load::reading::Reading;
use crate::operator::state::fault::{Fault, Impact};
use crate::operator::state::observation::{Observation, WatchedConfigMaps};
use crate::operator::state::ring::ObservedRing;
use crate::operator::state::sidecars::SidecarReleases;
use crate::ring::Layout;
use crate::service::now;
use futures::future::OptionFuture;
use k8s_openapi::api::core::v1::ConfigMap;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::ResourceExt;
use kube::core::PartialObjectMeta;
use std::collections::BTreeSet;
use std::mem;
use tokio::sync::watch;

/// What the dispatcher watches for all of its Rings.
#[derive(Clone)]
pub struct SharedWatches {
    /// That of the watch of Rings.
    pub ring_outage: watch::Receiver<Option<Outage>>,
    pub stateful_sets: watch::Receiver<Contents<StatefulSet>>,
}

pub struct Watches {
    namespace: String,
    ring: watch::Receiver<ObservedRing>,
    shared: SharedWatches,
    nodes: watch::Receiver<Contents<Labels>>,
    lease_outage: watch::Receiver<Option<Outage>>,
    /// The `resourceVersion` of each ConfigMap that has the Ring's label.
    config_maps: Reflector<Option<String>>,
    /// That watch has woken the task since a pass last read it.
    config_maps_changed: bool,
    /// `None` until the Ring has had a valid spec.
    pods: Option<PodWatch>,
    /// Only while the spec has `disruption`.
    budgets: Option<Reflector<PodDisruptionBudget>>,
    /// Only while the spec has a field that a sidecar may not know, or `write` has changed.
    sidecars: Option<SidecarSurvey>,
    /// Only while the spec has `load`, and the table tells sidecars to count.
    load: Option<LoadCollector>,
    /// The terminating pods whose StatefulSets have been looked up, by their `instance`.
    explained_terminations: BTreeSet<String>,
}

impl Watches {
    /// Starts the watch of the Ring's ConfigMaps. The others wait for [`Self::follow_spec`].
    pub fn start(
        client: &RingClient,
        ring: watch::Receiver<ObservedRing>,
        shared: SharedWatches,
    ) -> Self {
        let context = &client.context;
        let labelled = Scope::Labelled(format!("{RING_LABEL}={}", client.identity.name));
        let version_of = |map: PartialObjectMeta<ConfigMap>| map.metadata.resource_version;
        let config_maps = context.cluster.reflect(client.api(), labelled, version_of);
        context.metrics.track_watch(&config_maps);

        Self {
            namespace: client.identity.namespace.clone(),
            ring,
            shared,
            nodes: context.nodes.contents.clone(),
            lease_outage: context.leadership.outage.clone(),
            config_maps,
            config_maps_changed: false,
            pods: None,
            budgets: None,
            sidecars: None,
            load: None,
            explained_terminations: BTreeSet::new(),
        }
    }

    /// Resolves when any of the watches has news.
    pub async fn changed(&mut self) {
        let pods = self.pods.as_mut().map(PodWatch::changed);
        let budgets = self.budgets.as_mut().map(|watch| watch.contents.changed());
        let sidecars = self.sidecars.as_mut().map(SidecarSurvey::changed);
        let load = self.load.as_mut().map(|load| load.readings.changed());
        tokio::select! {
            Some(()) = OptionFuture::from(pods) => {}
            Some(_) = OptionFuture::from(budgets) => {}
            Some(()) = OptionFuture::from(sidecars) => {}
            Some(Ok(())) = OptionFuture::from(load) => {}
            _ = self.ring.changed() => {}
            _ = self.config_maps.contents.changed() => self.config_maps_changed = true,
            _ = self.shared.ring_outage.changed() => {}
            _ = self.shared.stateful_sets.changed() => {}
            _ = self.lease_outage.changed() => {}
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
            has_changed: mem::take(&mut self.config_maps_changed) || contents.has_changed(),
        }
    }

    /// Starts the watches that `spec` needs, and ends those that it does not. Returns the health of
    /// the watch of pods.
    pub fn follow_spec(&mut self, client: &RingClient, spec: &RingSpec, layout: &Layout) -> Health {
        if spec.disruption.is_none() {
            self.budgets = None;
        } else if self.budgets.is_none() {
            let context = &client.context;
            let budgets = context
                .cluster
                .reflect(client.api(), Scope::All, |whole| whole);
            context.metrics.track_watch(&budgets);
            self.budgets = Some(budgets);
        }

        if release::later_fields_in(spec, layout).is_empty() && layout.write_changed_in().is_none()
        {
            self.sidecars = None;
        } else if self.sidecars.is_none() {
            self.sidecars = Some(SidecarSurvey::start(client));
        }
        self.follow_load(client, spec, layout);

        self.pods.take_if(|pods| !pods.fits(spec));
        let pods = self
            .pods
            .get_or_insert_with(|| PodWatch::start(client, spec));
        pods.health()
    }

    fn follow_load(&mut self, client: &RingClient, spec: &RingSpec, layout: &Layout) {
        let is_counted = spec.load.is_some() && layout.load.is_some();
        self.load
            .take_if(|load| !is_counted || !load.serves(layout));
        if is_counted && let Some(sidecars) = &self.sidecars {
            let start =
                || LoadCollector::start(client, sidecars.pods.contents.clone(), spec, layout);
            self.load.get_or_insert_with(start).follow(spec, layout);
        }
    }

    /// Ends the watches that only the active operator needs.
    pub fn stand_by(&mut self) {
        self.pods = None;
        self.budgets = None;
        self.sidecars = None;
        self.load = None;
    }

    /// The namespace's PodDisruptionBudgets, if they are watched and the list is complete.
    pub fn budgets(&self) -> Option<Vec<PodDisruptionBudget>> {
        let contents = self.budgets.as_ref()?.contents.borrow();
        (contents.health == Health::Current).then(|| contents.items.values().cloned().collect())
    }

    pub fn budgets_fault(&self) -> Option<Fault> {
        let contents = self.budgets.as_ref()?.contents.borrow();
        Some(Fault::new(contents.outage.as_ref()?, Impact::Upkeep))
    }

    /// `None` unless the sidecars have been asked.
    pub fn sidecar_releases(&self) -> Option<SidecarReleases> {
        self.sidecars.as_ref()?.releases.borrow().clone()
    }

    /// What the sidecars' counts have come to so far.
    pub fn load_reading(&self) -> Reading {
        let reading = self
            .load
            .as_ref()
            .map(|load| load.readings.borrow().clone());
        reading.unwrap_or_default()
    }

    pub async fn list_pods(&self) -> Result<Vec<Pod>, Error> {
        match &self.pods {
            Some(pods) => pods.list().await,
            None => Ok(Vec::new()),
        }
    }

    /// The watches that are failing, and the Lease if it is.
    pub fn faults(&self) -> Vec<Fault> {
        let mut faults = Vec::new();
        let mut add = |outage: &Option<Outage>, impact| {
            faults.extend(outage.as_ref().map(|outage| Fault::new(outage, impact)));
        };

        if let Some(pods) = &self.pods {
            add(&pods.contents().outage, Impact::Routing);
        }
        add(&self.shared.stateful_sets.borrow().outage, Impact::Routing);
        add(&self.shared.ring_outage.borrow(), Impact::Routing);
        add(&self.config_maps.contents.borrow().outage, Impact::Routing);
        add(&self.lease_outage.borrow(), Impact::Leadership);
        if let Some(budgets) = &self.budgets {
            add(&budgets.contents.borrow().outage, Impact::Upkeep);
        }
        if let Some(sidecars) = &self.sidecars {
            add(&sidecars.pods.contents.borrow().outage, Impact::Upkeep);
        }

        // Nodes that could never be read are forbidden on purpose.
        let nodes = self.nodes.borrow();
        match nodes.health {
            Health::Forbidden if nodes.items.is_empty() => {}
            Health::Forbidden => add(&nodes.outage, Impact::Upkeep),
            Health::Current | Health::Behind => add(&nodes.outage, Impact::Routing),
        }
        faults
    }

    pub async fn look_up_departed_pods(&mut self, layout: &Layout) -> Result<(), Error> {
        if let Some(pods) = &mut self.pods {
            pods.look_up_departed(layout).await?;
        }
        Ok(())
    }

    /// Whether the watch of StatefulSets is as new as that of pods, for each pod that has begun to
    /// terminate. If it were behind, a scale-down would look like a restart, and the pod would not
    /// wait for its hand-offs.
    pub async fn knows_why_pods_terminate(&mut self, client: &RingClient) -> Result<bool, Error> {
        let terminating = self
            .pods
            .as_ref()
            .map(PodWatch::terminating_in_stateful_sets);
        let terminating = terminating.unwrap_or_default();
        let unexplained: BTreeSet<&String> = terminating
            .iter()
            .filter(|(instance, _)| !self.explained_terminations.contains(*instance))
            .map(|(_, owner)| owner)
            .collect();

        if !unexplained.is_empty() {
            let listed = workloads::list(client, WorkloadKind::StatefulSet).await?;
            let watched = self.shared.stateful_sets.borrow();
            let is_current = |name: &&String| {
                let latest = listed.iter().find(|set| set.name_any() == **name);
                latest.map(StatefulSet::new).as_ref() == watched.get(&self.namespace, name)
            };
            if !unexplained.iter().all(is_current) {
                return Ok(false);
            }
        }
        self.explained_terminations = terminating.into_keys().collect();
        Ok(true)
    }

    /// Lends `decide` the cluster as it is, without copying it. `None` while any list is
    /// incomplete. Nodes may be forbidden, as a Ring can do with its pods' own labels.
    pub fn with_observation<T>(
        &self,
        silent_guards: &BTreeSet<String>,
        decide: impl FnOnce(&Observation<'_>) -> T,
    ) -> Option<T> {
        let time = now();
        let pod_watch = self.pods.as_ref()?;
        let pods = pod_watch.contents();
        let stateful_sets = self.shared.stateful_sets.borrow();
        let nodes = self.nodes.borrow();

        let is_complete = pods.health == Health::Current
            && stateful_sets.health == Health::Current
            && nodes.health != Health::Behind;
        if !is_complete {
            return None;
        }

        let observation = Observation {
            cluster: ClusterState {
                pods: pod_watch.by_name(&pods),
                node_labels: &|name| nodes.get("", name),
                stateful_sets: Some(&|name| stateful_sets.get(&self.namespace, name)),
                silent_guards,
            },
            can_read_nodes: nodes.health == Health::Current,
            has_pending_lookups: pod_watch.has_pending_lookups,
            time,
        };
        Some(decide(&observation))
    }
}
