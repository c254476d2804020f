//! What is known of the cluster, and the questions that membership asks of it.

use crate::api::labels::Labels;
use crate::api::objects::Workload;
use crate::api::pod::{Pod, PreStopHook};
use crate::ring::layout::HOSTNAME_LABEL;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// The pods, Nodes and StatefulSets, whether they come from watches or from files.
pub struct ClusterState<'a> {
    /// By name. It may hold pods that the Ring does not select.
    pub pods: BTreeMap<&'a str, &'a Pod>,
    /// A Node's labels, by its name.
    pub node_labels: &'a dyn Fn(&str) -> Option<&'a Labels>,
    /// `None` if they are not known, as when a plan's files have none.
    pub stateful_sets: Option<StatefulSetLookup<'a>>,
    /// The terminating pods whose guards do not answer, by their `instance`.
    pub silent_guards: &'a BTreeSet<String>,
}

/// Finds a StatefulSet by its name.
pub type StatefulSetLookup<'a> = &'a dyn Fn(&str) -> Option<&'a StatefulSet>;

/// The pods that a StatefulSet intends.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StatefulSet {
    pub ordinals: Range<u32>,
    pub pod_labels: Labels,
    /// It is being deleted, so it makes no more pods.
    pub deleting: bool,
}

impl StatefulSet {
    pub fn new(object: &Workload) -> Self {
        Self {
            ordinals: object.spec.ordinals(),
            pod_labels: object.spec.pod_labels(),
            deleting: object.metadata.deletion_timestamp.is_some(),
        }
    }
}

impl<'a> ClusterState<'a> {
    /// A pod's domain at one tier: its own label, or else its Node's.
    pub(super) fn domain_of(&self, pod: &'a Pod, tier_index: usize, tier: &str) -> Option<&'a str> {
        if let Some(own_label) = pod.domain.get(tier_index)? {
            return Some(own_label);
        }
        let node = pod.node.as_deref()?;
        let node_label = (self.node_labels)(node).and_then(|labels| labels.get(tier));
        match node_label {
            Some(value) if !value.is_empty() => Some(value),
            _ if tier == HOSTNAME_LABEL => Some(node),
            _ => None,
        }
    }

    pub(super) fn has_deployment_with_two_replica_sets(&self) -> bool {
        let mut replica_set_of = BTreeMap::new();
        for pod in self.pods.values().filter(|pod| pod.is_wanted()) {
            let Some(deployment) = pod.deployment() else {
                continue;
            };
            let replica_set = pod.owner_name();
            if *replica_set_of.entry(deployment).or_insert(replica_set) != replica_set {
                return true;
            }
        }
        false
    }

    pub(super) fn pre_stop_hooks(&self) -> Vec<(String, PreStopHook)> {
        let selected = self.pods.values().filter(|pod| pod.selected);
        selected
            .filter_map(|pod| Some((pod.name.clone(), pod.pre_stop_hook?)))
            .collect()
    }

    pub(super) fn has_unready_deployment_pod(&self) -> bool {
        self.pods
            .values()
            .any(|pod| pod.is_wanted() && pod.deployment().is_some() && !pod.is_up())
    }
}
