//! Turns a step into the layout to store.

use super::load::LoadPlan;
use super::model::member_index::MemberIndex;
use super::model::spec::Spec;
use super::pacing::PacedStep;
use super::target::Target;
use crate::ring::table::VACANT;
use crate::ring::{Layout, Member, MemberId, Table};
use std::cell::LazyCell;

/// The layout after `step`. Its version rises only if it differs from `previous`.
pub fn next_layout(
    previous: &Layout,
    members: &MemberIndex,
    spec: &Spec,
    target: Target,
    load_plan: Option<&LoadPlan<'_>>,
    step: PacedStep<'_>,
) -> Layout {
    let load = load_plan.map(|load| {
        load.next_state(
            &step.before,
            step.projected_table(),
            &target.table,
            members,
            spec,
        )
    });
    let stored = StoredMembers::new(members, &step.table, &target);
    let mut next = Layout {
        name: previous.name.clone(),
        id: previous.id.clone(),
        version: previous.version,
        replicas: spec.replicas,
        topology: spec.topology.clone(),
        members: stored.members,
        due: stored.due,
        history: previous.history.clone(),
        forgotten_until: previous.forgotten_until,
        eased: target.eased,
        handoffs: step
            .handoffs
            .map(|tracker| tracker.into_stored(&stored.ids)),
        load,
        table: step.table.renumbered(&stored.ids),
    };

    // The comparison leaves the history out: steps that have expired are no reason for a version.
    if next != *previous || step.budget.history_was_redated {
        next.version += 1;
        next.forgotten_until = step.budget.forgotten_until;
        next.history = step.budget.into_history(members);
    }
    next
}

/// The members that a layout lists, sorted by name. One that is gone stays while it holds anything.
struct StoredMembers {
    members: Vec<Member>,
    /// The replicas that each is due, to one decimal place.
    due: Vec<f64>,
    /// For each id in the `MemberIndex`, its position in `members`, or `VACANT`.
    ids: Vec<MemberId>,
}

impl StoredMembers {
    fn new(index: &MemberIndex, table: &Table, target: &Target) -> Self {
        // Only members that are gone need it, and it reads the whole table.
        let held = LazyCell::new(|| table.replica_counts(index.count()));
        let mut members = Vec::with_capacity(index.count());
        let mut due = Vec::with_capacity(index.count());
        let mut ids = vec![VACANT; index.count()];

        for &id in index.ids_by_name() {
            if index.is_gone(id) && held[usize::from(id)] == 0 {
                continue;
            }
            ids[usize::from(id)] = members.len() as MemberId;
            members.push(index.member(id).clone());
            due.push((target.due(id) * 10.0).round() / 10.0);
        }
        Self { members, due, ids }
    }
}
