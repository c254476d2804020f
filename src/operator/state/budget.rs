//! Which evictions a Ring's PodDisruptionBudget allows, and how that is written.
//!
//! A pod may have only one budget, and a budget can say only "so many of these pods must stay". So
//! it either lets any one member go, or lets none go and leaves those that may out of its selector.

use crate::api::RingSpec;
use crate::api::pod::Pod;
use crate::api::selector::{Operator, Requirement};
use crate::ring::layout::zone_tier;
use k8s_openapi::api::policy::v1::PodDisruptionBudgetSpec;
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use serde_json::json;
use std::collections::BTreeSet;

/// A StatefulSet gives each of its pods this label. No other pod can be selected by name.
const POD_NAME_LABEL: &str = "statefulset.kubernetes.io/pod-name";
/// More pods than a ring can have, so that no new pod opens a closed budget.
const UNREACHABLE_MINIMUM: usize = 1_000_000;

#[derive(Clone, Debug, PartialEq)]
pub enum DisruptionBudget {
    /// Any one of these members may go.
    OneOfNamed(BTreeSet<String>),
    /// Any one of the selected pods may go, of which there are this many.
    OneOfSelected(usize),
    /// These may all go together, and no other may.
    Only(Exemptions),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Exemptions {
    pub pods: BTreeSet<String>,
    /// For pods that cannot be selected by name, but carry their zone as a label.
    pub zones: BTreeSet<String>,
}

impl Exemptions {
    pub fn include(&self, pod: &Pod, spec: &RingSpec) -> bool {
        self.pods.contains(&pod.name)
            || zone_label_of(pod, spec).is_some_and(|zone| self.zones.contains(zone))
    }
}

pub fn has_name_label(pod: &Pod) -> bool {
    pod.labels.get(POD_NAME_LABEL) == Some(&pod.name)
}

pub fn zone_label_of<'a>(pod: &'a Pod, spec: &RingSpec) -> Option<&'a String> {
    pod.labels.get(zone_label(spec)?)
}

fn zone_label(spec: &RingSpec) -> Option<&String> {
    spec.topology.get(zone_tier(&spec.topology)?)
}

impl DisruptionBudget {
    pub fn closed() -> Self {
        Self::Only(Exemptions::default())
    }

    pub fn exempts_some(&self) -> bool {
        matches!(self, Self::Only(exemptions) if *exemptions != Exemptions::default())
    }

    /// The next step from this budget to `other`. It allows nothing that either of them refuses.
    pub fn narrowed_toward(&self, other: &Self) -> Self {
        match (self, other) {
            // Counting more pods is stricter. To count fewer, the budget has to close first.
            (Self::OneOfNamed(ours), Self::OneOfNamed(theirs)) if ours.is_subset(theirs) => {
                other.clone()
            }
            (Self::OneOfSelected(ours), Self::OneOfSelected(theirs)) if ours <= theirs => {
                other.clone()
            }
            (Self::Only(ours), Self::Only(theirs)) => Self::Only(Exemptions {
                pods: &ours.pods & &theirs.pods,
                zones: &ours.zones & &theirs.zones,
            }),
            _ => Self::closed(),
        }
    }

    pub fn to_spec(&self, spec: &RingSpec) -> PodDisruptionBudgetSpec {
        let mut selector = spec.selector.clone();
        let mut require = |key: &str, operator, values: &BTreeSet<String>| {
            if !values.is_empty() {
                selector.match_expressions.push(Requirement {
                    key: key.to_owned(),
                    operator,
                    values: values.iter().cloned().collect(),
                });
            }
        };

        let min_available = match self {
            Self::OneOfNamed(names) => {
                require(POD_NAME_LABEL, Operator::In, names);
                names.len().saturating_sub(1)
            }
            Self::OneOfSelected(count) => count.saturating_sub(1),
            Self::Only(exemptions) => {
                require(POD_NAME_LABEL, Operator::NotIn, &exemptions.pods);
                if let Some(label) = zone_label(spec) {
                    require(label, Operator::NotIn, &exemptions.zones);
                }
                UNREACHABLE_MINIMUM
            }
        };

        PodDisruptionBudgetSpec {
            // The Ring's selector has the same JSON as Kubernetes' own.
            selector: serde_json::from_value(json!(selector)).ok(),
            min_available: Some(IntOrString::Int(min_available as i32)),
            max_unavailable: None,
            // A pod that is not Ready already counts as lost.
            unhealthy_pod_eviction_policy: Some("AlwaysAllow".to_owned()),
        }
    }
}
