//! One Ring's pods. The API server does the selecting, so that unrelated pods cost nothing.

use super::Context;
use crate::api::RingSpec;
use crate::api::objects::PodObject;
use crate::api::pod::{Pod, reads_pods_alike};
use crate::cluster::reflector::{Contents, Reflector};
use crate::cluster::{Error, call};
use crate::ring::Layout;
use k8s_openapi::api::core::v1;
use kube::{Api, runtime::watcher::Config};
use std::collections::BTreeMap;

/// So that a mass loss cannot hold up the endpoints.
const LOOKUPS_A_PASS: usize = 32;

pub struct Pods {
    pub mirror: Reflector<Pod>,
    api: Api<PodObject>,
    namespace: String,
    spec: RingSpec,
    /// Members that have left the watch: the pod if it only lost its labels.
    departed: BTreeMap<String, Option<Pod>>,
}

impl Pods {
    pub fn watch(context: &Context, namespace: &str, spec: &RingSpec) -> Self {
        let api = context
            .cluster
            .partial_api::<v1::Pod, _, _>(Some(namespace));
        let (config, reading) = (
            Config::default().labels(&spec.selector.to_string()),
            spec.clone(),
        );
        let mirror = context
            .cluster
            .reflect(api.clone(), config, move |pod| Pod::new(&pod, &reading));
        context.metrics.track(&mirror);
        Self {
            mirror,
            api,
            namespace: namespace.to_owned(),
            spec: spec.clone(),
            departed: BTreeMap::new(),
        }
    }

    pub fn suits(&self, spec: &RingSpec) -> bool {
        reads_pods_alike(&self.spec, spec)
    }

    /// A removed label looks like a deletion on the watch, so each member that leaves it is looked up, once.
    /// Returns whether more remain to be.
    pub async fn look_up_departed(&mut self, layout: &Layout) -> Result<bool, Error> {
        let unknown: Vec<String> = {
            let watched = self.mirror.contents.borrow();
            let is_watched = |name: &str| {
                watched
                    .items
                    .contains_key(&(self.namespace.clone(), name.to_owned()))
            };
            self.departed
                .retain(|name, _| layout.position(name).is_some() && !is_watched(name));
            let names = layout.members.iter().map(|member| &member.name);
            names
                .filter(|name| !is_watched(name) && !self.departed.contains_key(*name))
                .cloned()
                .collect()
        };
        let batch = &unknown[..unknown.len().min(LOOKUPS_A_PASS)];
        let found =
            futures::future::try_join_all(batch.iter().map(|name| call(self.api.get_opt(name))))
                .await?;
        for (name, pod) in batch.iter().zip(found) {
            self.departed.insert(
                name.clone(),
                pod.map(|pod| Pod::new(&pod, &self.spec))
                    .filter(|pod| !pod.selected),
            );
        }
        Ok(unknown.len() > batch.len())
    }

    pub fn by_name<'a>(&'a self, watched: &'a Contents<Pod>) -> BTreeMap<&'a str, &'a Pod> {
        self.departed
            .values()
            .flatten()
            .chain(watched.items.values())
            .map(|pod| (pod.name.as_str(), pod))
            .collect()
    }
}
