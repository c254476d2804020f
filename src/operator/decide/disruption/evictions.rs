//! What a PodDisruptionBudget's status says of the evictions that it has admitted.

use crate::api::pod::Pod;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;

#[derive(Clone, Copy, PartialEq)]
pub enum Eviction {
    /// It was admitted, and the pod does not show it yet.
    UnderWay,
    /// It was of an earlier pod of this name. If a StatefulSet replaces a pod quickly, Kubernetes
    /// counts the new one as evicted for two minutes, or until the budget stops selecting it.
    OfPredecessor,
}

/// The eviction that a budget holds against a pod that is up, if any.
pub fn eviction_of(pod: &Pod, budget: &PodDisruptionBudget) -> Option<Eviction> {
    let evictions = budget.status.as_ref()?.disrupted_pods.as_ref()?;
    let evicted_at = evictions.get(&pod.name).filter(|_| pod.is_up())?;
    if pod.created_at < Some(evicted_at.0.as_millisecond()) {
        Some(Eviction::UnderWay)
    } else {
        Some(Eviction::OfPredecessor)
    }
}

/// Whether a budget's status has caught up with its spec, and shows no eviction under way.
pub fn is_quiet(budget: &PodDisruptionBudget, pods: &[Pod]) -> bool {
    let observed = budget
        .status
        .as_ref()
        .and_then(|status| status.observed_generation);
    let is_being_evicted = |pod| eviction_of(pod, budget) == Some(Eviction::UnderWay);
    observed == budget.metadata.generation && !pods.iter().any(is_being_evicted)
}
