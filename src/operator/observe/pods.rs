//! One Ring's pods. The API server does the selecting, so that unrelated pods cost nothing.

use crate::api::RingSpec;
use crate::api::objects::PodObject;
use crate::api::pod::{Pod, reads_pods_alike};
use crate::cluster::reflector::{Contents, Health, Reflector, Scope};
use crate::operator::client::{Error, RingClient, call};
use crate::ring::Layout;
use futures::future::try_join_all;
use k8s_openapi::api::core::v1;
use kube::{Api, api::ListParams};
use std::collections::BTreeMap;
use tokio::sync::watch;

/// A limit, so that a mass loss cannot hold up the endpoints.
const MAX_LOOKUPS_PER_PASS: usize = 32;

pub struct PodWatch {
    reflector: Reflector<Pod>,
    api: Api<PodObject>,
    namespace: String,
    /// The spec that the pods are selected and read by.
    spec: RingSpec,
    /// Members that have left the watch, each with its pod if that only lost its labels.
    departed: BTreeMap<String, Option<Pod>>,
    /// More members left the watch than one pass could look up.
    pub has_pending_lookups: bool,
}

impl PodWatch {
    pub fn start(client: &RingClient, spec: &RingSpec) -> Self {
        let cluster = &client.context.cluster;
        let namespace = &client.identity.namespace;
        let api = cluster.partial_api::<v1::Pod, _, _>(Some(namespace));

        let selected = Scope::Labelled(spec.selector.to_string());
        let task_spec = spec.clone();
        let reduce = move |pod| Pod::new(&pod, &task_spec);
        let reflector = cluster.reflect(api.clone(), selected, reduce);
        client.context.metrics.track_watch(&reflector);

        Self {
            reflector,
            api,
            namespace: namespace.clone(),
            spec: spec.clone(),
            departed: BTreeMap::new(),
            has_pending_lookups: false,
        }
    }

    /// Whether a watch for `spec` would show the same as this one.
    pub fn fits(&self, spec: &RingSpec) -> bool {
        reads_pods_alike(&self.spec, spec)
    }

    /// Resolves on the first change since the last call of [`Self::health`].
    pub async fn changed(&mut self) {
        let _ = self.reflector.contents.changed().await;
    }

    pub fn health(&mut self) -> Health {
        self.reflector.contents.borrow_and_update().health
    }

    pub fn contents(&self) -> watch::Ref<'_, Contents<Pod>> {
        self.reflector.contents.borrow()
    }

    /// The watched pods, and those members' pods that have lost their labels.
    pub fn by_name<'a>(&'a self, watched: &'a Contents<Pod>) -> BTreeMap<&'a str, &'a Pod> {
        let unselected = self.departed.values().flatten();
        unselected
            .chain(watched.items.values())
            .map(|pod| (pod.name.as_str(), pod))
            .collect()
    }

    /// For each terminating pod of a StatefulSet, by its `instance`, the name of that set.
    pub fn terminating_in_stateful_sets(&self) -> BTreeMap<String, String> {
        let contents = self.contents();
        let terminating = contents.items.values().filter(|pod| pod.terminating);
        let with_set = terminating.filter_map(|pod| {
            let set = pod.owner.as_ref().filter(|it| it.kind == "StatefulSet")?;
            Some((pod.instance.clone(), set.name.clone()))
        });
        with_set.collect()
    }

    /// The selected pods as the API server has them now, which the watch may not show yet.
    pub async fn list(&self) -> Result<Vec<Pod>, Error> {
        let params = ListParams::default().labels(&self.spec.selector.to_string());
        let objects = call("list pods", self.api.list(&params)).await?;
        let pods = objects.iter().map(|object| Pod::new(object, &self.spec));
        Ok(pods.collect())
    }

    /// A removed label looks like a deletion on the watch, so each member that leaves it is looked
    /// up, once.
    pub async fn look_up_departed(&mut self, layout: &Layout) -> Result<(), Error> {
        let mut names = self.newly_departed(layout);
        self.has_pending_lookups = names.len() > MAX_LOOKUPS_PER_PASS;
        names.truncate(MAX_LOOKUPS_PER_PASS);

        let lookups = names
            .iter()
            .map(|name| call("look a pod up", self.api.get_opt(name)));
        let objects = try_join_all(lookups).await?;

        for (name, object) in names.into_iter().zip(objects) {
            let pod = object.map(|object| Pod::new(&object, &self.spec));
            self.departed.insert(name, pod.filter(|pod| !pod.selected));
        }
        Ok(())
    }

    /// The members that are not on the watch, and have not been looked up. Forgets those that are
    /// back on it, or have left the table.
    fn newly_departed(&mut self, layout: &Layout) -> Vec<String> {
        let watched = self.reflector.contents.borrow();
        let is_watched = |name: &str| watched.get(&self.namespace, name).is_some();
        self.departed
            .retain(|name, _| layout.index_of(name).is_some() && !is_watched(name));

        let names = layout.members.iter().map(|member| &member.name);
        names
            .filter(|name| !is_watched(name) && !self.departed.contains_key(*name))
            .cloned()
            .collect()
    }
}
