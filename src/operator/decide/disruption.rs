//! Which members may be evicted. `docs/drains.md` explains the method.
//!
//! `choice` finds the budget that the table calls for, from each partition's `margins`.
//! `transition` gets there without a moment in which too much is allowed.

mod choice;
mod evictions;
mod margins;
mod report;
mod transition;

pub use choice::{Choice, choose};
pub use report::{News, Report};
pub use transition::{Step, Transition};

use crate::api::pod::Pod;
use crate::api::selector::Selector;
use crate::cluster::config_maps::RING_LABEL;
use crate::operator::state::identity::RingIdentity;
use crate::ring::Layout;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::ResourceExt;
use serde_json::json;
use std::collections::BTreeSet;

pub fn is_own_budget(budget: &PodDisruptionBudget, ring: &RingIdentity) -> bool {
    budget.name_any() == ring.budget_name() && ring.has_marked(&budget.metadata)
}

/// A budget that the Ring's own must keep away from. A pod with two cannot be evicted at all.
pub fn other_budget<'a>(
    budgets: &'a [PodDisruptionBudget],
    ring: &RingIdentity,
    pods: &[Pod],
) -> Option<&'a PodDisruptionBudget> {
    let own_name = ring.budget_name();
    let mut others = budgets.iter().filter(|budget| !is_own_budget(budget, ring));
    others.find(|budget| {
        // Of two Rings over the same pods, the first by name keeps its budget.
        let yields_to_ours =
            budget.labels().contains_key(RING_LABEL) && budget.name_any() > own_name;
        budget.name_any() == own_name || (!yields_to_ours && selects_any(budget, pods))
    })
}

fn selects_any(budget: &PodDisruptionBudget, pods: &[Pod]) -> bool {
    let Some(selector) = budget.spec.as_ref().and_then(|spec| spec.selector.as_ref()) else {
        return false;
    };
    let Ok(selector) = serde_json::from_value::<Selector>(json!(selector)) else {
        return false;
    };
    pods.iter().any(|pod| selector.matches(&pod.labels))
}

/// Whether `next` has a hand-off copy from a member that it does not copy from in `last`.
pub fn has_new_source(last: &Layout, next: &Layout) -> bool {
    next.handoffs_and_catch_ups().any(|handoff| {
        let earlier = last.handoff_or_catch_up(handoff.partition);
        let earlier_sources = earlier.map_or(&[][..], |earlier| &earlier.sources);
        handoff.sources.iter().any(|&source| {
            let name = next.name_of(source);
            !earlier_sources.iter().any(|&id| last.name_of(id) == name)
        })
    })
}

/// Whether a fresh list of the pods shows no eviction that the watch's does not.
pub fn shows_no_more_evictions(listed: &[Pod], watched: &[Pod]) -> bool {
    up_instances(watched).is_subset(&up_instances(listed))
}

fn up_instances(pods: &[Pod]) -> BTreeSet<&str> {
    let up = pods.iter().filter(|pod| pod.is_up());
    up.map(|pod| pod.instance.as_str()).collect()
}
