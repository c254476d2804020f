//! What is known of the cluster, and the questions that membership asks of it.

use crate::api::labels::Labels;
use crate::api::pod::Pod;
use crate::ring::layout::{HOSTNAME_LABEL, Owner};
use std::collections::BTreeMap;
use std::ops::Range;

/// Controllers that never give a pod's name to another.
const NEVER_REUSE_NAMES: [&str; 4] = ["ReplicaSet", "ReplicationController", "DaemonSet", "Job"];

/// The pods, Nodes and StatefulSets, whether they come from watches or from files.
pub struct ClusterState<'a> {
    /// By name. It may hold pods that the Ring does not select.
    pub pods: BTreeMap<&'a str, &'a Pod>,
    /// A Node's labels, by its name.
    pub node_labels: &'a dyn Fn(&str) -> Option<&'a Labels>,
    /// The ordinals that a StatefulSet intends, by its name.
    pub ordinals: &'a dyn Fn(&str) -> Option<Range<u32>>,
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

    /// Whether no pod of this name will be a member again, so that there is no point in waiting.
    pub(super) fn cannot_return(&self, name: &str, owner: Option<&Owner>) -> bool {
        let pod = self.pods.get(name);
        if pod.is_some_and(|pod| !pod.selected) {
            return true;
        }
        let Some(owner) = owner else {
            return false;
        };
        if owner.kind == "StatefulSet" {
            return self.is_scaled_away(name, &owner.name);
        }
        let is_deleted = pod.is_none_or(|pod| pod.terminating);
        is_deleted && NEVER_REUSE_NAMES.contains(&owner.kind.as_str())
    }

    fn is_scaled_away(&self, pod_name: &str, stateful_set: &str) -> bool {
        let ordinal = pod_name
            .rsplit_once('-')
            .and_then(|(_, ordinal)| ordinal.parse().ok());
        match ((self.ordinals)(stateful_set), ordinal) {
            (Some(intended), Some(ordinal)) => !intended.contains(&ordinal),
            _ => false,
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

    pub(super) fn has_unready_deployment_pod(&self) -> bool {
        self.pods
            .values()
            .any(|pod| pod.is_wanted() && pod.deployment().is_some() && !pod.is_up())
    }
}
