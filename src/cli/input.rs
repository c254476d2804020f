//! `-f`: a Ring and what it selects, from files as people have them.

mod documents;
mod lines;
mod ring;
mod text;

use super::{Error, failed};
use crate::api::membership::{ClusterState, Membership};
use crate::api::objects::{Object, PodObject, Workload};
use crate::api::{Labels, RingSpec, pod::Pod};
use crate::cluster::{Cluster, call};
use crate::ring::{Millis, Ring};
use documents::Document;
use k8s_openapi::api::{apps::v1::StatefulSet, core::v1};
use kube::{Api, ResourceExt, api::ListParams};
use std::{collections::BTreeMap, ops::Range, path::PathBuf};

pub struct Input {
    pub name: String,
    pub namespace: Option<String>,
    pub spec: RingSpec,
    objects: Objects,
}

#[derive(Default)]
struct Objects {
    pods: Vec<PodObject>,
    nodes: BTreeMap<String, Labels>,
    stateful_sets: Vec<Workload>,
}

impl Input {
    /// `wanted` picks among several Rings.
    pub fn read(paths: &[PathBuf], wanted: Option<&str>) -> Result<Self, Error> {
        let (mut rings, mut objects) = (Vec::new(), Objects::default());
        for path in text::expand(paths)? {
            let file = text::read(&path)?;
            documents::each(&file, &mut |document: &Document<'_>| {
                match (document.group, document.kind) {
                    ("", "Pod") => objects.pods.push(document.named()?),
                    ("", "Node") => {
                        let node: Object = document.named()?;
                        objects
                            .nodes
                            .insert(node.name_any(), node.metadata.labels.unwrap_or_default());
                    }
                    ("apps", "StatefulSet") => objects.stateful_sets.push(document.named()?),
                    ("ringway.dev" | "", "Ring") => rings.push(ring::parse(document)?),
                    _ => {}
                }
                Ok(())
            })?;
        }
        let names = rings
            .iter()
            .map(|ring| ring.name.as_str())
            .collect::<Vec<_>>()
            .join(", ");
        rings.retain(|ring| wanted.is_none_or(|wanted| ring.name == wanted));
        rings.dedup();
        let files = || {
            paths
                .iter()
                .map(|path| path.display().to_string())
                .collect::<Vec<_>>()
                .join(", ")
        };
        match (rings.pop(), rings.is_empty()) {
            (
                Some(ring::Parsed {
                    name,
                    namespace,
                    spec,
                }),
                true,
            ) => Ok(Self {
                name,
                namespace,
                spec,
                objects,
            }),
            (Some(_), false) => Err(failed(format_args!(
                "{}: there are several Rings ({names}); give one, or pick with --ring",
                files()
            ))),
            (None, _) if names.is_empty() => Err(failed(format_args!(
                "{}: there is no object of kind Ring",
                files()
            ))),
            (None, _) => Err(failed(format_args!(
                "{}: no Ring is named {} (there is {names})",
                files(),
                wanted.unwrap_or_default()
            ))),
        }
    }

    /// Takes the pods from the cluster if no file had any that the Ring selects.
    /// Nodes and StatefulSets come with them, but those in the files win: they are the edit.
    pub async fn complete_from(&mut self, cluster: &Cluster) -> Result<(), Error> {
        if self
            .objects
            .pods
            .iter()
            .any(|pod| self.spec.selector.matches(pod.labels()))
        {
            return Ok(());
        }
        self.objects.pods.clear();
        let (namespace, all) = (
            Some(cluster.client.default_namespace()),
            ListParams::default(),
        );
        let cannot =
            |what: &'static str| move |error| failed(format_args!("cannot list {what}: {error}"));
        // All pods, so that a member which the new selector drops is seen to be gone, not just absent.
        let mut page = all.clone().limit(500);
        loop {
            let pods = call(cluster.partial_api::<v1::Pod, _, _>(namespace).list(&page))
                .await
                .map_err(cannot("pods"))?;
            self.objects.pods.extend(pods.items);
            match pods.metadata.continue_.filter(|token| !token.is_empty()) {
                Some(token) => page = page.continue_token(&token),
                None => break,
            }
        }
        let sets = call(
            cluster
                .partial_api::<StatefulSet, _, _>(namespace)
                .list(&all),
        )
        .await
        .map_err(cannot("StatefulSets"))?;
        self.objects.stateful_sets.splice(0..0, sets.items);
        self.namespace = None;
        match call(Api::<v1::Node>::all(cluster.client.clone()).list_metadata(&all)).await {
            Ok(nodes) => nodes.into_iter().for_each(|node| {
                _ = self
                    .objects
                    .nodes
                    .entry(node.name_any())
                    .or_insert_with(|| node.labels().clone())
            }),
            // The plan then names each pod that has no zone of its own.
            Err(error) if error.code() == Some(403) => {}
            Err(error) => return Err(cannot("Nodes")(error)),
        }
        Ok(())
    }

    pub fn membership(&self, previous: &Ring, now: Millis) -> Result<Membership, Error> {
        let is_here = |namespace: &Option<String>| {
            namespace.is_none() || self.namespace.is_none() || *namespace == self.namespace
        };
        let here = self
            .objects
            .pods
            .iter()
            .filter(|pod| is_here(&pod.metadata.namespace));
        let pods: Vec<Pod> = here.map(|pod| Pod::new(pod, &self.spec)).collect();
        let mut by_name = BTreeMap::new();
        for pod in pods
            .iter()
            .filter(|pod| pod.selected || previous.layout.position(&pod.name).is_some())
        {
            if by_name
                .insert(pod.name.as_str(), pod)
                .is_some_and(|other| other != pod)
            {
                return Err(failed(format_args!(
                    "two different pods are named {}; give each pod once",
                    pod.name
                )));
            }
        }
        let sets = self
            .objects
            .stateful_sets
            .iter()
            .filter(|set| is_here(&set.metadata.namespace));
        let sets: BTreeMap<String, Range<u32>> = sets
            .map(|set| (set.name_any(), set.spec.ordinals()))
            .collect();
        let world = ClusterState {
            pods: by_name,
            node_labels: &|name| self.objects.nodes.get(name),
            ordinals: &|name| sets.get(name).cloned(),
        };
        Ok(Membership::new(
            &self.spec,
            &previous.layout,
            &previous.endpoints,
            &world,
            now,
        ))
    }
}
