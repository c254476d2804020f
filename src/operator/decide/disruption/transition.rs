//! From the budget in force to the one that is wanted.
//!
//! An eviction may be admitted just before an edit, and show only afterwards. So a budget first
//! narrows to what both allow, then settles, and only then widens.

use super::evictions::is_quiet;
use crate::api::RingSpec;
use crate::api::pod::Pod;
use crate::operator::state::budget::DisruptionBudget;
use crate::ring::Millis;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;

/// Nothing records the eviction of a pod that no budget selected, so it is given this long to end.
const SETTLE_TIME: Millis = 1_000;

#[derive(Debug, PartialEq)]
pub enum Step {
    /// Write this budget, which allows no more than the one in force.
    Narrow(DisruptionBudget),
    /// An eviction may still be under way.
    Wait,
    /// List the pods. The budget has settled if that shows no eviction that is not known.
    ListPods,
    /// Write the wanted budget.
    Widen,
    Done,
}

#[derive(Default)]
pub struct Transition {
    /// `None` if there is none, or it is not as this operator wrote it.
    in_force: Option<DisruptionBudget>,
    /// When it last narrowed, until it has settled.
    narrowed_at: Option<Millis>,
}

impl Transition {
    pub fn next_step(
        &mut self,
        wanted: &DisruptionBudget,
        stored: Option<&PodDisruptionBudget>,
        spec: &RingSpec,
        pods: &[Pod],
        now: Millis,
    ) -> Step {
        let stored_spec = stored.and_then(|stored| stored.spec.as_ref());
        let is_stored = |budget: &DisruptionBudget| stored_spec == Some(&budget.to_spec(spec));
        self.in_force.take_if(|budget| !is_stored(budget));
        if self.in_force.is_none() && is_stored(wanted) {
            self.record_narrowed(wanted.clone(), now);
        }
        let Some(in_force) = &self.in_force else {
            return Step::Narrow(DisruptionBudget::closed());
        };

        let narrowed = in_force.narrowed_toward(wanted);
        if narrowed != *in_force {
            return Step::Narrow(narrowed);
        }
        match self.narrowed_at {
            Some(time) if (now - time).abs() < SETTLE_TIME => Step::Wait,
            Some(_) if stored.is_some_and(|stored| is_quiet(stored, pods)) => Step::ListPods,
            Some(_) => Step::Wait,
            None if in_force == wanted => Step::Done,
            None => Step::Widen,
        }
    }

    pub fn record_narrowed(&mut self, budget: DisruptionBudget, now: Millis) {
        self.in_force = Some(budget);
        self.narrowed_at = Some(now);
    }

    pub fn record_settled(&mut self) {
        self.narrowed_at = None;
    }

    pub fn record_widened(&mut self, budget: DisruptionBudget) {
        self.in_force = Some(budget);
    }

    pub fn in_force(&self) -> Option<&DisruptionBudget> {
        self.in_force.as_ref()
    }

    /// Whether nothing that `wanted` refuses can still be evicted.
    pub fn has_secured(&self, wanted: &DisruptionBudget) -> bool {
        let is_narrow_enough =
            |budget: &DisruptionBudget| budget.narrowed_toward(wanted) == *budget;
        self.narrowed_at.is_none() && self.in_force().is_some_and(is_narrow_enough)
    }
}
