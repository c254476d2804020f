//! Whether a member's name will have a pod again, from what is known of its pod and its owner.

use super::cluster_state::{ClusterState, StatefulSet};
use crate::api::pod::{Pod, split_ordinal};
use crate::api::selector::Selector;
use crate::ring::Naming;
use crate::ring::layout::Owner;

/// Controllers that never give a pod's name to another.
const NEVER_REUSE_NAMES: [&str; 4] = ["ReplicaSet", "ReplicationController", "DaemonSet", "Job"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outlook {
    /// It has a pod that is meant to run, or its owner will make one.
    Returns,
    /// Its pod has ended, and nothing is known that would make another.
    Unknown,
    /// The same, but its StatefulSet was deleted, or its controller does not number its pods.
    Unlikely,
    /// Its StatefulSet has no pods for now, and keeps their volumes.
    ScaledToZero,
    /// Its StatefulSet has come back from zero, but not yet as far as this pod.
    AwaitsScaleUp,
    NeverReturns,
}

impl Outlook {
    /// Whether only time can tell.
    pub fn is_in_doubt(self) -> bool {
        !matches!(self, Self::Returns | Self::NeverReturns)
    }

    /// Whether its StatefulSet does not want it for now.
    pub fn is_scaled_away(self) -> bool {
        matches!(self, Self::ScaledToZero | Self::AwaitsScaleUp)
    }
}

/// What is known of one name.
pub struct Evidence<'a> {
    pub name: &'a str,
    pub pod: Option<&'a Pod>,
    pub owner: Option<&'a Owner>,
    pub naming: Naming,
    pub was_suspended: bool,
}

impl Evidence<'_> {
    pub fn outlook(&self, selector: &Selector, cluster: &ClusterState<'_>) -> Outlook {
        if self.pod.is_some_and(|pod| !pod.selected) {
            return Outlook::NeverReturns;
        }
        if let Some(owner) = self.owner.filter(|owner| owner.kind == "StatefulSet") {
            let Some(find) = cluster.stateful_sets else {
                return Outlook::Returns;
            };
            if let Some(set) = find(&owner.name).filter(|set| !set.deleting) {
                return self.in_stateful_set(set, selector);
            }
        }
        self.under_any_other_owner()
    }

    fn in_stateful_set(&self, set: &StatefulSet, selector: &Selector) -> Outlook {
        let is_beyond_set =
            split_ordinal(self.name).is_some_and(|(_, ordinal)| !set.ordinals.contains(&ordinal));
        if set.ordinals.is_empty() {
            Outlook::ScaledToZero
        } else if is_beyond_set && self.was_suspended {
            Outlook::AwaitsScaleUp
        } else if is_beyond_set {
            Outlook::NeverReturns
        } else if self.pod.is_some() || selector.matches(&set.pod_labels) {
            Outlook::Returns
        } else {
            // The next pod may not be selected. It still may, by a label that is added later.
            Outlook::Unknown
        }
    }

    /// This is also for a pod with no owner, and for one whose StatefulSet was deleted.
    fn under_any_other_owner(&self) -> Outlook {
        let owner_kind = self.owner.map(|owner| owner.kind.as_str());
        let never_reuses_names = owner_kind.is_some_and(|kind| NEVER_REUSE_NAMES.contains(&kind));
        let is_numbered = self.naming == Naming::Numbered;
        match self.pod {
            Some(pod) if pod.is_wanted() => Outlook::Returns,
            _ if never_reuses_names || self.naming == Naming::Random => Outlook::NeverReturns,
            // On a dead node it stays terminating, and its controller waits for the name.
            Some(pod) if pod.terminating && is_numbered => Outlook::Returns,
            _ if owner_kind == Some("StatefulSet") && !is_numbered => Outlook::Unlikely,
            _ if owner_kind.is_some() && split_ordinal(self.name).is_none() => Outlook::Unlikely,
            _ => Outlook::Unknown,
        }
    }
}
