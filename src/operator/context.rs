//! What all Rings' tasks share for as long as this process is the leader.

use super::leader::Leadership;
use super::metrics::Metrics;
use crate::api::Labels;
use crate::cluster::Cluster;
use crate::cluster::reflector::{Reflector, Scope};
use k8s_openapi::api::core::v1::Node;
use kube::runtime::events::{Recorder, Reporter};
use kube::{Api, core::PartialObjectMeta};
use std::sync::Arc;

pub struct Context {
    pub cluster: Cluster,
    pub leadership: Leadership,
    pub metrics: Arc<Metrics>,
    pub events: Recorder,
    /// Each Node's labels.
    pub nodes: Reflector<Labels>,
}

impl Context {
    /// Starts the watch of Nodes.
    pub fn start(cluster: &Cluster, leadership: Leadership, metrics: &Arc<Metrics>) -> Self {
        let labels_of = |node: PartialObjectMeta<Node>| node.metadata.labels.unwrap_or_default();
        let all_nodes = Api::all(cluster.client.clone());
        let nodes = cluster.reflect(all_nodes, Scope::All, labels_of);
        metrics.track_optional_watch(&nodes);

        let reporter = Reporter::from("ringway.dev/operator");
        Self {
            cluster: cluster.clone(),
            leadership,
            metrics: metrics.clone(),
            events: Recorder::new(cluster.client.clone(), reporter),
            nodes,
        }
    }
}
