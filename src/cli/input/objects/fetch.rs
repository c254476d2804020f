//! Lists the objects of a cluster.

use crate::api::objects::{Object, PodObject, Workload};
use crate::cli::error::{Error, failed};
use crate::cluster::{Cluster, call};
use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::{Node, Pod};
use kube::Api;
use kube::api::ListParams;
use std::fmt::Display;

const PODS_PER_PAGE: u32 = 500;

/// Lists every pod of the namespace. A member that a new selector leaves out is then seen to be
/// deselected, rather than missing.
pub async fn list_pods(cluster: &Cluster) -> Result<Vec<PodObject>, Error> {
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

pub async fn list_stateful_sets(cluster: &Cluster) -> Result<Vec<Workload>, Error> {
    let namespace = cluster.client.default_namespace();
    let api = cluster.partial_api::<StatefulSet, _, _>(Some(namespace));
    match call(api.list(&ListParams::default())).await {
        Ok(list) => Ok(list.items),
        Err(error) => Err(cannot_list("StatefulSets", error)),
    }
}

/// `None` if the user may not list them.
pub async fn list_nodes(cluster: &Cluster) -> Result<Option<Vec<Object>>, Error> {
    let api = Api::<Node>::all(cluster.client.clone());
    let nodes = match call(api.list_metadata(&ListParams::default())).await {
        Ok(list) => list.items,
        Err(error) if error.code() == Some(403) => return Ok(None),
        Err(error) => return Err(cannot_list("Nodes", error)),
    };
    let nodes = nodes.into_iter().map(|node| Object {
        metadata: node.metadata,
        ..Object::default()
    });
    Ok(Some(nodes.collect()))
}

fn cannot_list(kind: &str, error: impl Display) -> Error {
    failed(format!("cannot list {kind}: {error}"))
}
