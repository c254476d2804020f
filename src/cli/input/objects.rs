//! The Pods, Nodes and StatefulSets that a plan is made from: out of files, or out of a cluster.

use super::document::Document;
use crate::api::Labels;
use crate::api::objects::{Object, PodObject, Workload};
use crate::cli::error::{Error, failed};
use crate::cluster::{Cluster, call};
use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::{Node, Pod};
use kube::api::ListParams;
use kube::{Api, ResourceExt};
use std::collections::BTreeMap;
use std::fmt::Display;

const PODS_PER_PAGE: u32 = 500;

#[derive(Default)]
pub struct Objects {
    pub pods: Vec<PodObject>,
    /// By the Node's name.
    pub node_labels: BTreeMap<String, Labels>,
    /// Of two with the same name, the later counts.
    pub stateful_sets: Vec<Workload>,
}

impl Objects {
    /// Keeps a Pod, a Node or a StatefulSet, and ignores any other kind.
    pub fn add(&mut self, document: &Document<'_>) -> Result<(), Error> {
        match (document.group, document.kind) {
            ("", "Pod") => self.pods.push(document.parse()?),
            ("", "Node") => {
                let node: Object = document.parse()?;
                let name = node.name_any();
                self.node_labels
                    .insert(name, node.metadata.labels.unwrap_or_default());
            }
            ("apps", "StatefulSet") => self.stateful_sets.push(document.parse()?),
            _ => {}
        }
        Ok(())
    }

    /// Replaces the pods with the cluster's, and adds its Nodes and StatefulSets. Those from files
    /// win over the cluster's, because they are the change that is being tried.
    pub async fn fetch(&mut self, cluster: &Cluster) -> Result<(), Error> {
        self.pods = list_pods(cluster).await?;

        let mut stateful_sets = list_stateful_sets(cluster).await?;
        stateful_sets.append(&mut self.stateful_sets);
        self.stateful_sets = stateful_sets;

        let mut node_labels = list_node_labels(cluster).await?;
        node_labels.append(&mut self.node_labels);
        self.node_labels = node_labels;
        Ok(())
    }
}

/// Lists every pod of the namespace. A member that a new selector leaves out is then seen to be
/// deselected, rather than missing.
async fn list_pods(cluster: &Cluster) -> Result<Vec<PodObject>, Error> {
    let namespace = cluster.client.default_namespace();
    let api = cluster.partial_api::<Pod, _, _>(Some(namespace));

    let mut pods = Vec::new();
    let mut params = ListParams::default().limit(PODS_PER_PAGE);
    loop {
        let page = call(api.list(&params))
            .await
            .map_err(|error| cannot_list("pods", error))?;
        pods.extend(page.items);
        match page.metadata.continue_ {
            Some(token) if !token.is_empty() => params = params.continue_token(&token),
            _ => return Ok(pods),
        }
    }
}

async fn list_stateful_sets(cluster: &Cluster) -> Result<Vec<Workload>, Error> {
    let namespace = cluster.client.default_namespace();
    let api = cluster.partial_api::<StatefulSet, _, _>(Some(namespace));
    match call(api.list(&ListParams::default())).await {
        Ok(list) => Ok(list.items),
        Err(error) => Err(cannot_list("StatefulSets", error)),
    }
}

async fn list_node_labels(cluster: &Cluster) -> Result<BTreeMap<String, Labels>, Error> {
    let api = Api::<Node>::all(cluster.client.clone());
    let nodes = match call(api.list_metadata(&ListParams::default())).await {
        Ok(list) => list.items,
        // Not everyone may list Nodes. The plan then names each pod that has no zone of its own.
        Err(error) if error.code() == Some(403) => Vec::new(),
        Err(error) => return Err(cannot_list("Nodes", error)),
    };
    Ok(nodes
        .iter()
        .map(|node| (node.name_any(), node.labels().clone()))
        .collect())
}

fn cannot_list(kind: &str, error: impl Display) -> Error {
    failed(format!("cannot list {kind}: {error}"))
}
