//! Decides the next table. The planner does the work.

use super::endpoints::Members;
use crate::operator::load::reading::is_same_estimate;
use crate::operator::state::published::PublishedRing;
use crate::plan::{self, Candidate, Progress, Report, State, Traffic};
use crate::ring::{Layout, Millis};
use std::sync::Arc;

/// All that a plan depends on, but for the time.
pub struct Inputs {
    pub layout: Arc<Layout>,
    candidates: Vec<Candidate>,
    spec: plan::Spec,
    /// The estimate for `load`. It is kept out of `spec`, which each pass compares.
    pub traffic: Option<Arc<Traffic>>,
    replaces_lost_table: bool,
    /// A guard has this later version, so the table is an old one, as after etcd was rolled back.
    superseded_by: Option<u64>,
}

impl Inputs {
    pub fn new(
        layout: Arc<Layout>,
        members: &Members,
        handoff_progress: Progress,
        highest_guard_version: u64,
        traffic: Option<Arc<Traffic>>,
        published: &PublishedRing,
    ) -> Self {
        let mut spec = members.membership.planner_spec(&members.spec);
        if let Some(handoff) = &mut spec.handoff {
            handoff.progress = handoff_progress;
        }
        Self {
            replaces_lost_table: layout.version == 0 && published.replaces_lost_table,
            superseded_by: Some(highest_guard_version).filter(|&it| it > layout.version),
            layout,
            candidates: members.membership.candidates.clone(),
            spec,
            traffic,
        }
    }

    /// Each pass gives a Ring with no table a new id, so version 0 is the same whatever its id.
    pub fn start_from_same_table(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.layout, &other.layout);
        ours.version == theirs.version && (ours.version == 0 || ours.id == theirs.id)
    }
}

pub struct Decision {
    pub layout: Arc<Layout>,
    pub report: Report,
    /// The layout differs from the last one, and is to be published.
    pub is_new_version: bool,
}

/// This may take seconds for a large table.
pub fn decide(inputs: &Inputs, now: Millis) -> Result<Decision, plan::Error> {
    let replacement = inputs
        .superseded_by
        .map(|version| inputs.layout.superseding_unknown(version));
    let previous = replacement.as_ref().unwrap_or(&inputs.layout);
    let mut spec = inputs.spec.clone();
    if let Some(load) = &mut spec.load {
        load.traffic.clone_from(&inputs.traffic);
    }
    let mut plan = plan::plan(previous, &inputs.candidates, &spec, now)?;
    if inputs.replaces_lost_table {
        plan.layout.put_all_at_risk();
    }

    let is_new_version = plan.layout.version != inputs.layout.version;
    let layout = if is_new_version {
        Arc::new(plan.layout)
    } else {
        inputs.layout.clone()
    };
    Ok(Decision {
        layout,
        report: plan.report,
        is_new_version,
    })
}

/// Whether a plan that changed nothing for `last`, and gave `report`, would do the same for `next`.
pub fn still_holds(last: &Inputs, report: &Report, next: &Inputs, now: Millis) -> bool {
    let handoffs = next.layout.handoffs.as_ref();
    let waits_for_health = handoffs.is_some_and(|handoffs| !handoffs.behind.is_empty());
    // Who is up decides where the traffic lands.
    let health_matters = waits_for_health || next.traffic.is_some();
    let is_equivalent = |(before, after): (&Candidate, &Candidate)| {
        // With no move left, it makes no difference who is up.
        let is_either_gone = before.state == State::Gone || after.state == State::Gone;
        let only_health_differs =
            before.member == after.member && before.catch_up == after.catch_up && !is_either_gone;
        before == after || (only_health_differs && report.is_balanced() && !health_matters)
    };
    let mut pairs = last.candidates.iter().zip(&next.candidates);

    last.start_from_same_table(next)
        && next.superseded_by.is_none()
        && last.spec == next.spec
        && is_same_estimate(last.traffic.as_ref(), next.traffic.as_ref())
        && report.next_step_at.is_none_or(|due| now < due)
        && last.candidates.len() == next.candidates.len()
        && pairs.all(is_equivalent)
}
