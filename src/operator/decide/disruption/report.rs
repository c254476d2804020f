//! What a Ring's status says of its disruption budget.

use super::choice::Choice;
use crate::api::conditions::{Explanation, Reason};
use crate::api::describe;
use crate::api::status::DisruptionStatus;
use crate::operator::decide::endpoints::Members;
use crate::operator::state::budget::DisruptionBudget;

const MAX_MEMBERS_LISTED: usize = 1000;

/// What the last pass learnt of the budget.
#[derive(Default)]
pub enum News {
    /// The status stays as it is.
    #[default]
    None,
    TurnedOff,
    Report(Report),
}

#[derive(Clone, Debug)]
pub struct Report {
    pub explanation: Explanation,
    /// `None` unless the Ring's own budget is in force.
    pub status: Option<DisruptionStatus>,
    /// The budget is on its way to another, so the next pass is due soon.
    pub is_changing: bool,
}

impl Report {
    pub fn new(in_force: &DisruptionBudget, choice: &Choice, members: &Members) -> Self {
        let up = members.pods.iter().filter(|pod| pod.is_up());
        let mut may_go: Vec<&str> = up
            .filter(|pod| members.membership.endpoints.member(&pod.name).is_some())
            .filter(|pod| match in_force {
                DisruptionBudget::OneOfNamed(_) | DisruptionBudget::OneOfSelected(_) => true,
                DisruptionBudget::Only(exemptions) => exemptions.include(pod, &members.spec),
            })
            .map(|pod| pod.name.as_str())
            .collect();

        let is_changing = *in_force != choice.budget;
        let awaited = if is_changing {
            "the budget to be changed, once no eviction is under way"
        } else {
            &choice.obstacle
        };
        let (at_once, explanation) = if !matches!(in_force, DisruptionBudget::Only(_)) {
            let message = "any one member may be evicted, and then whatever is safe with it";
            (1, Reason::OneAtATime.with_message(message))
        } else if may_go.is_empty() {
            let message = format!("no member may be evicted; they wait for {awaited}");
            (0, Reason::NoneMayGo.with_message(message))
        } else {
            let names = describe::names(may_go.iter().copied());
            let message = format!("{names} may be evicted together; the others wait for {awaited}");
            (may_go.len(), Reason::SomeMayGo.with_message(message))
        };

        may_go.truncate(MAX_MEMBERS_LISTED);
        let status = DisruptionStatus {
            may_go: may_go.into_iter().map(str::to_owned).collect(),
            at_once,
            others_wait_for: Some(awaited.to_owned()),
        };
        Self {
            explanation,
            status: Some(status),
            is_changing,
        }
    }

    /// The budget was closed because the operator cannot tell who is up.
    pub fn closed_in_doubt() -> Self {
        let awaited = "the operator to be able to follow the members again";
        let message = format!("no member may be evicted; they wait for {awaited}");
        Self {
            explanation: Reason::NoneMayGo.with_message(message),
            status: Some(DisruptionStatus {
                others_wait_for: Some(awaited.to_owned()),
                ..DisruptionStatus::default()
            }),
            is_changing: false,
        }
    }

    pub fn other_budget(name: &str) -> Self {
        Self::not_in_force(Reason::OtherBudget.with_message(format!(
            "PodDisruptionBudget {name} covers this Ring's pods or has its budget's name, and a \
             pod with two budgets cannot be evicted, so Ringway keeps none; delete that one, or \
             remove spec.disruption"
        )))
    }

    pub fn not_written(cause: &str) -> Self {
        let message = format!("the PodDisruptionBudget may be missing or out of date: {cause}");
        Self::not_in_force(Reason::BudgetNotWritten.with_message(message))
    }

    fn not_in_force(explanation: Explanation) -> Self {
        Self {
            explanation,
            status: None,
            is_changing: false,
        }
    }
}
