//! `-f`: a Ring and the objects that it selects, from files as people have them.
//!
//! Each of the `files` is decoded (`encoding`), parsed as JSON or YAML (`syntax`), and has its
//! `lists` opened. That leaves one `document` for each object, which is either a `ring` or one of
//! the other `objects`. `manifests` does so for every file, and `members` makes a ring's members of
//! the result. Both keep the `account` of what became of each thing.
//!
//! A `backup` of a table is read in the same first steps, and so are `counts`.

pub mod account;
pub mod backup;
pub mod counts;
mod document;
mod encoding;
mod files;
mod lines;
mod lists;
mod manifests;
mod members;
mod objects;
mod ring;
mod syntax;

use super::error::{Error, failed};
use crate::api::RingSpec;
use crate::api::membership::Membership;
use crate::api::objects::PodObject;
use crate::cluster::Cluster;
use crate::ring::{Millis, Ring};
use account::{Account, Outcome};
use kube::ResourceExt;
use manifests::Manifests;
use members::{NamespaceHints, Scope};
use objects::Objects;
use std::mem;
use std::path::PathBuf;

pub use files::{is_stdin, read as read_file};
pub use ring::Wanted;

/// One Ring, with the Pods, Nodes and workloads that were given beside it.
pub struct Input {
    pub name: String,
    pub spec: RingSpec,
    namespaces: NamespaceHints,
    objects: Objects,
    /// Of all but `objects`, whose outcomes depend on the table that is stepped from.
    account: Account,
}

impl Input {
    pub fn read(paths: &[PathBuf], wanted: Wanted<'_>) -> Result<Self, Error> {
        let Manifests {
            rings,
            objects,
            in_subfolders,
            mut account,
        } = Manifests::read(paths)?;

        let has_rings = !rings.is_empty();
        let ring = ring::choose(rings, wanted, &mut account.objects).map_err(|mut problem| {
            if !has_rings {
                problem += &format!(". {}", account.summary_of_files());
            }
            let names: Vec<String> = paths.iter().map(|path| files::name_of(path)).collect();
            failed(format!("{}: {problem}", names.join(", ")))
        })?;
        let spec = ring.spec?;
        let objects = with_subfolders(objects, in_subfolders, &spec, &mut account);
        Ok(Self {
            name: ring.name,
            spec,
            namespaces: NamespaceHints {
                flag: wanted.namespace.map(str::to_owned),
                of_ring: ring.namespace,
                of_cluster: None,
            },
            objects,
            account,
        })
    }

    /// The one that `-n` or the Ring names.
    pub fn stated_namespace(&self) -> Option<String> {
        let NamespaceHints { flag, of_ring, .. } = &self.namespaces;
        flag.clone().or(of_ring.clone())
    }

    /// Takes the pods from the cluster, if no file had a running pod that the Ring selects. The
    /// files' Nodes and workloads win over the cluster's, as they are the change being tried.
    pub async fn complete_from(&mut self, cluster: &Cluster) -> Result<(), Error> {
        let namespace = cluster.client.default_namespace().to_owned();
        let is_selected = |pod: &PodObject| self.spec.selector.matches(pod.labels());
        if has_running_member(&self.objects, &self.spec) {
            self.namespaces.of_cluster = Some(namespace);
            return Ok(());
        }

        let mut from_files = mem::replace(&mut self.objects, Objects::fetch(cluster).await?);
        for pod in from_files.pods.drain(..) {
            let outcome = if is_selected(&pod) {
                Outcome::NoStatus
            } else {
                Outcome::NotSelected
            };
            self.account.pods.add(outcome, &pod.name_any());
        }
        // The Ring is tried in the cluster's namespace, and so are the workloads that go with it.
        let of_ring = self.namespaces.of_ring.take();
        for workload in &mut from_files.workloads {
            let own = &mut workload.object.metadata.namespace;
            own.take_if(|own| Some(&*own) == of_ring.as_ref());
        }
        self.namespaces.flag = Some(namespace);
        self.objects.append(from_files);
        Ok(())
    }

    /// The members that these objects make, in the step after `previous`.
    pub fn membership(&self, previous: &Ring, now: Millis) -> Result<(Membership, Account), Error> {
        let mut account = self.account.clone();
        account.namespace = self.namespaces.choose(&self.objects, &self.spec.selector)?;
        let overruled = self.namespaces.overruled_flag(account.namespace.as_deref());
        account.other_notes.extend(overruled);
        let scope = Scope::new(&self.spec, &previous.layout, account.namespace.clone());
        let endpoints = &previous.endpoints;
        let membership = members::find(&self.objects, &scope, endpoints, now, &mut account)?;
        Ok((membership, account))
    }
}

fn has_running_member(objects: &Objects, spec: &RingSpec) -> bool {
    let mut pods = objects.pods.iter();
    pods.any(|pod| spec.selector.matches(pod.labels()) && !pod.status.is_empty())
}

/// Beside pods at the top of a folder, a subfolder probably holds those of another day.
fn with_subfolders(
    at_top: Objects,
    mut in_subfolders: Objects,
    spec: &RingSpec,
    account: &mut Account,
) -> Objects {
    if !has_running_member(&at_top, spec) {
        // Of two Nodes or workloads with one name, the later counts.
        in_subfolders.append(at_top);
        return in_subfolders;
    }
    for pod in &in_subfolders.pods {
        account.pods.add(Outcome::InSubfolder, &pod.name_any());
    }
    let nodes = in_subfolders.nodes.iter().map(|node| node.name.clone());
    let workloads = in_subfolders
        .workloads
        .iter()
        .map(|it| it.object.name_any());
    let others = in_subfolders
        .other_workloads
        .iter()
        .map(|it| it.type_name.clone());
    for name in nodes.chain(workloads).chain(others) {
        account.objects.add(Outcome::InSubfolder, &name);
    }
    at_top
}
