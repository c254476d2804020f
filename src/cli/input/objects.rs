//! The Pods, Nodes and workloads that a plan is made from: out of files, or out of a cluster.

mod fetch;
mod kind;
mod other_workload;
mod template;
mod workload;

pub use kind::Kind;
pub use other_workload::OtherWorkload;
pub use template::Template;
pub use workload::Workload;

use crate::api::Labels;
use crate::api::objects::{Object, PodObject};
use crate::cli::error::Error;
use crate::cluster::Cluster;
use kube::ResourceExt;

/// Each list is in the order given, and may have an object twice.
#[derive(Default)]
pub struct Objects {
    pub pods: Vec<PodObject>,
    pub nodes: Vec<Node>,
    pub workloads: Vec<Workload>,
    pub other_workloads: Vec<OtherWorkload>,
    /// The cluster was asked for its Nodes, and refused.
    pub nodes_are_forbidden: bool,
}

pub struct Node {
    pub name: String,
    pub labels: Labels,
}

impl Node {
    pub fn new(object: &Object) -> Self {
        Self {
            name: object.name_any(),
            labels: object.labels().clone(),
        }
    }
}

impl Objects {
    pub fn add_pod(&mut self, mut pod: PodObject) {
        for text in [&mut pod.spec.node_name, &mut pod.status.pod_ip] {
            *text = text.as_deref().map(|text| text.trim().to_owned());
        }
        self.pods.push(pod);
    }

    pub fn append(&mut self, later: Self) {
        self.pods.extend(later.pods);
        self.nodes.extend(later.nodes);
        self.workloads.extend(later.workloads);
        self.other_workloads.extend(later.other_workloads);
    }

    /// The Nodes, and the Pods and StatefulSets of the cluster's namespace.
    pub async fn fetch(cluster: &Cluster) -> Result<Self, Error> {
        let pods = fetch::list_pods(cluster).await?;
        let sets = fetch::list_stateful_sets(cluster).await?;
        let nodes = fetch::list_nodes(cluster).await?;
        Ok(Self {
            pods,
            workloads: sets.into_iter().map(Workload::from_cluster).collect(),
            other_workloads: Vec::new(),
            nodes_are_forbidden: nodes.is_none(),
            nodes: nodes.iter().flatten().map(Node::new).collect(),
        })
    }
}
