//! The planner: a pure function from the last layout, the members, the spec and the time to the
//! next layout. `docs/placement.md` explains the method.
//!
//! Each stage imports only from those before it:
//!
//! 1. `model`: the inputs, the numbered members and their failure domains.
//! 2. `shares`: how many replicas each member is due, and how each row must be spread.
//! 3. `target`: the table that the strategy wants in the end.
//! 4. `load`: the changes to it that level the traffic.
//! 5. `pacing`: the part of the way to it that the limits allow in this step.
//! 6. `report` and `next_layout`: what the step did, and what to store.
//!
//! `estimate` stands apart. It turns a series of counts into the traffic that a plan is given.

mod estimate;
mod load;
mod model;
mod next_layout;
mod pacing;
pub mod report;
mod shares;
pub mod target;

pub use estimate::{Estimator, without_chance};
pub use model::error::Error;
pub use model::finding::Finding;
pub use model::spec::{
    Amount, Candidate, CatchUpCauses, Counted, HandoffSpec, Limits, LoadSpec, Progress, Spec,
    State, Strategy,
};
pub use model::traffic::Traffic;
pub use report::{LoadReport, LoadVerdict, Report};

use crate::ring::{Layout, Millis};
use load::LoadPlan;
use model::member_index::MemberIndex;
use model::shaping::Shaping;
use next_layout::next_layout;
use pacing::PendingStep;
use shares::fair_shares::FairShares;
use shares::partition_count::PartitionCount;

/// The result of one step.
#[derive(Clone, Debug)]
pub struct Plan {
    /// Equal to the previous layout, version included, when nothing changes.
    pub layout: Layout,
    pub report: Report,
}

/// Takes one step. A member of `previous` that is not among `candidates` is gone.
pub fn plan(
    previous: &Layout,
    candidates: &[Candidate],
    spec: &Spec,
    now: Millis,
) -> Result<Plan, Error> {
    let members = MemberIndex::new(previous, candidates, spec.topology.len())?;

    // Shares: what each member is due, and how many partitions that takes.
    let shares = FairShares::new(&members, spec);
    let partitions = PartitionCount::choose(previous, spec, &shares);

    // Target: where to go, from the table as it stands after any resize and hand-offs.
    let pending = PendingStep::new(previous, &members, spec, partitions.wanted, now);
    let current = pending.current_table();
    let shaping = Shaping::new(previous, &members, spec, partitions.wanted);
    let inputs = target::Inputs {
        previous,
        members: &members,
        fair: &shares,
        spec,
        shaping: shaping.as_ref(),
    };
    let mut target = target::propose(inputs, current, partitions.wanted)?;

    // Load: what the traffic changes in that.
    let level = |shaping| LoadPlan::run(&mut target, current, &members, shaping, spec);
    let load_plan = shaping.as_ref().map(level).transpose()?;
    let load_plan = load_plan.as_ref();

    // Pacing: how far to go in this step.
    let traffic = load_plan.and_then(LoadPlan::traffic_to_pace_by);
    let step = pending.take_toward(&target.table, traffic)?;

    // Reporting: what happened, and what to store.
    let report = Report::new(previous, &members, &partitions, &target, load_plan, &step);
    let layout = next_layout(previous, &members, spec, target, load_plan, step);
    Ok(Plan { layout, report })
}

#[cfg(test)]
mod tests;
