//! `-f`: a Ring and the objects that it selects, from files as people have them.
//!
//! Each of the `files` is decoded (`encoding`), parsed as JSON or YAML (`syntax`), and has its
//! `lists` opened. That leaves one `document` for each object, which is either a `ring` or one of
//! the other `objects`. A `backup` of a table is read in the same steps, and so are `counts`.

pub mod backup;
pub mod counts;
mod document;
mod encoding;
mod files;
mod lines;
mod lists;
mod objects;
mod ring;
mod syntax;
mod unknown_fields;

use super::error::{Error, failed};
use crate::api::RingSpec;
use crate::api::membership::{ClusterState, Membership, StatefulSet};
use crate::api::pod::Pod;
use crate::cluster::Cluster;
use crate::ring::{Layout, Millis, Ring};
use kube::ResourceExt;
use objects::Objects;
use ring::RingManifest;
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

pub use files::is_stdin;

/// One Ring, with the Pods, Nodes and StatefulSets that were given beside it.
pub struct Input {
    pub name: String,
    pub namespace: Option<String>,
    pub spec: RingSpec,
    objects: Objects,
}

impl Input {
    /// Reads every file. `wanted` picks among several Rings, by name.
    pub fn read(paths: &[PathBuf], wanted: Option<&str>) -> Result<Self, Error> {
        let mut rings = Vec::new();
        let mut objects = Objects::default();
        for path in files::expand_folders(paths)? {
            let file = files::read(&path)?;
            lists::for_each_object(&file, &mut |document| {
                if ring::is_ring(document) {
                    rings.push(ring::parse(document)?);
                    Ok(())
                } else {
                    objects.add(document)
                }
            })?;
        }

        let ring = choose_ring(rings, wanted).map_err(|problem| {
            let names: Vec<String> = paths
                .iter()
                .map(|path| path.display().to_string())
                .collect();
            failed(format!("{}: {problem}", names.join(", ")))
        })?;
        Ok(Self {
            name: ring.name,
            namespace: ring.namespace,
            spec: ring.spec,
            objects,
        })
    }

    /// Takes the objects from the cluster, if no file had a pod that the Ring selects.
    pub async fn complete_from(&mut self, cluster: &Cluster) -> Result<(), Error> {
        let pods = &self.objects.pods;
        if pods
            .iter()
            .any(|pod| self.spec.selector.matches(pod.labels()))
        {
            return Ok(());
        }
        self.objects.fetch(cluster).await?;
        // The objects are from the cluster's namespace, whichever one the Ring's file names.
        self.namespace = None;
        Ok(())
    }

    /// The members that these objects make, in the step after `previous`.
    pub fn membership(&self, previous: &Ring, now: Millis) -> Result<Membership, Error> {
        let pods: Vec<Pod> = self
            .objects
            .pods
            .iter()
            .filter(|pod| self.shares_namespace(pod.metadata.namespace.as_deref()))
            .map(|pod| Pod::new(pod, &self.spec))
            .collect();
        let stateful_sets: BTreeMap<String, StatefulSet> = self
            .objects
            .stateful_sets
            .iter()
            .filter(|set| self.shares_namespace(set.metadata.namespace.as_deref()))
            .map(|set| (set.name_any(), StatefulSet::new(set)))
            .collect();
        let find_set = |name: &str| stateful_sets.get(name);

        let state = ClusterState {
            pods: relevant_pods_by_name(&pods, &previous.layout)?,
            node_labels: &|name| self.objects.node_labels.get(name),
            stateful_sets: (!stateful_sets.is_empty()).then_some(&find_set),
            silent_guards: &BTreeSet::new(),
        };
        Ok(Membership::new(
            &self.spec,
            &previous.layout,
            &previous.endpoints,
            &state,
            now,
        ))
    }

    /// A namespace that is left out, on the Ring or on the object, matches any.
    fn shares_namespace(&self, namespace: Option<&str>) -> bool {
        match (self.namespace.as_deref(), namespace) {
            (Some(own), Some(other)) => own == other,
            _ => true,
        }
    }
}

/// The one Ring that is meant, or else what is wrong.
fn choose_ring(mut rings: Vec<RingManifest>, wanted: Option<&str>) -> Result<RingManifest, String> {
    if rings.is_empty() {
        return Err("there is no object of kind Ring".to_owned());
    }
    let names: Vec<&str> = rings.iter().map(|ring| ring.name.as_str()).collect();
    let names = names.join(", ");

    if let Some(wanted) = wanted {
        rings.retain(|ring| ring.name == wanted);
    }
    rings.dedup();
    if rings.len() > 1 {
        return Err(format!(
            "there are several Rings ({names}); give one, or pick with --ring"
        ));
    }
    rings.pop().ok_or_else(|| {
        let wanted = wanted.unwrap_or_default();
        format!("no Ring is named {wanted} (there is {names})")
    })
}

/// The pods that the Ring selects, or that are members already. A pod may be given twice.
fn relevant_pods_by_name<'a>(
    pods: &'a [Pod],
    layout: &Layout,
) -> Result<BTreeMap<&'a str, &'a Pod>, Error> {
    let mut by_name = BTreeMap::new();
    for pod in pods {
        let name = pod.name.as_str();
        if !pod.selected && layout.index_of(name).is_none() {
            continue;
        }
        let earlier = by_name.insert(name, pod);
        if earlier.is_some_and(|earlier| earlier != pod) {
            return Err(failed(format!(
                "two different pods are named {name}; give each pod once"
            )));
        }
    }
    Ok(by_name)
}
