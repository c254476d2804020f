//! What a step did and what is left, as figures. Those who show a report add the words.

mod backlog;
mod load;
pub mod measure;
mod verdict;

pub use load::LoadReport;
pub use verdict::LoadVerdict;

use super::load::LoadPlan;
use super::model::finding::Finding;
use super::model::member_index::MemberIndex;
use super::model::spec::State;
use super::pacing::PacedStep;
use super::pacing::handoffs::HandoffTracker;
use super::pacing::row_diff::{RowDiff, changes_primary};
use super::shares::partition_count::PartitionCount;
use super::target::Target;
use crate::ring::{Layout, MemberId, Millis};
use backlog::Backlog;
use serde::Serialize;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    /// By name.
    pub members: Vec<MemberReport>,
    /// In this step, repairs included.
    pub moves: usize,
    pub repairs: usize,
    pub primary_changes: usize,
    /// A partition whose `write` has yet to change counts as one.
    pub moves_left: usize,
    pub primary_changes_left: usize,
    /// Catch-ups are included.
    pub handoffs_open: usize,
    /// The partitions whose open hand-offs this step ends without a switch.
    pub handoffs_cancelled: Vec<usize>,
    /// When planning again could get further, if only time is lacking.
    pub next_step_at: Option<Millis>,
    /// The least time that the limits let the rest take.
    pub time_left: Millis,
    pub findings: Vec<Finding>,
    /// With `load`, if the traffic is known.
    pub load: Option<LoadReport>,
    /// Levelling needs more changes than one plan works out, so more will follow those left.
    pub has_more_load_changes: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct MemberReport {
    pub name: String,
    pub domain: Vec<String>,
    pub weight: f64,
    pub state: State,
    /// After this step.
    pub replicas: u32,
    pub primaries: u32,
    /// The replicas that it is heading for.
    pub due: f64,
    /// What it would be due if there were no domains to spread over.
    pub due_by_weight: f64,
    /// Replicas, in this step.
    pub gained: u32,
    pub lost: u32,
}

impl Report {
    pub(super) fn new(
        previous: &Layout,
        members: &MemberIndex,
        partitions: &PartitionCount,
        target: &Target,
        load_plan: Option<&LoadPlan<'_>>,
        step: &PacedStep<'_>,
    ) -> Self {
        let changes = StepChanges::count(step, members);
        let backlog = Backlog::between(&step.table, &target.table, members.count());

        let budget = &step.budget;
        let handoffs = step.handoffs.as_ref();
        let write_changes_left = handoffs.map_or(0, HandoffTracker::write_changes_left);
        let needs_room = !backlog.is_empty() || write_changes_left > 0;
        let next_room_at = budget.next_room_at().filter(|_| needs_room);
        let has_more_load_changes = load_plan.is_some_and(|one| one.is_cut_short);
        let at_once = (has_more_load_changes && !needs_room).then_some(budget.now);
        let next_step_at = next_room_at
            .into_iter()
            .chain(at_once)
            .chain(step.next_progress_at())
            .min();
        let wait = next_step_at.map_or(0, |time| time - budget.now);
        let later_intervals = backlog.intervals_needed(budget).saturating_sub(1);

        let mut findings = Vec::new();
        findings.extend(partitions.finding.clone());
        findings.extend_from_slice(&target.findings);
        findings.extend(step.merging.clone());

        Self {
            members: member_reports(members, target, step, &changes.lost),
            moves: changes.moves,
            repairs: changes.repairs,
            primary_changes: changes.primary_changes,
            moves_left: backlog.moves.total + write_changes_left,
            primary_changes_left: backlog.primaries.total,
            handoffs_open: handoffs.map_or(0, HandoffTracker::open_count),
            handoffs_cancelled: cancelled_handoffs(previous, handoffs),
            next_step_at,
            time_left: wait + later_intervals as Millis * budget.interval,
            findings,
            load: load_plan.and_then(|one| LoadReport::new(one, members, &target.table, step)),
            has_more_load_changes,
        }
    }

    /// Whether the table has reached its target.
    pub fn is_balanced(&self) -> bool {
        let is_unfinished = |finding: &Finding| {
            matches!(
                finding,
                Finding::Merging { .. } | Finding::NoMembers | Finding::AllWeightsZero
            )
        };
        let work_left = self.moves_left + self.primary_changes_left + self.handoffs_open;
        work_left == 0 && !self.has_more_load_changes && !self.findings.iter().any(is_unfinished)
    }
}

/// A spec that has no `handoff` has no tracker, and drops all that was open, catch-ups too.
fn cancelled_handoffs(previous: &Layout, tracker: Option<&HandoffTracker<'_>>) -> Vec<usize> {
    match tracker {
        Some(tracker) => tracker.cancelled().to_vec(),
        None => {
            let open = previous.handoffs_and_catch_ups();
            open.map(|handoff| handoff.partition).collect()
        }
    }
}

/// What one step changed in the table.
struct StepChanges {
    moves: usize,
    repairs: usize,
    primary_changes: usize,
    /// By member: the replicas that it gave up.
    lost: Vec<u32>,
}

impl StepChanges {
    fn count(step: &PacedStep<'_>, members: &MemberIndex) -> Self {
        let mut changes = Self {
            moves: 0,
            repairs: 0,
            primary_changes: 0,
            lost: vec![0; members.count()],
        };
        for partition in step.before.differences(&step.table) {
            let old = step.before.row(partition);
            let new = step.table.row(partition);
            // Placing a partition for the first time moves nothing.
            if old.is_empty() {
                continue;
            }

            let diff = RowDiff::new(old, new, members);
            changes.moves += diff.moves();
            changes.repairs += diff.repairs();
            changes.primary_changes += usize::from(changes_primary(old, new));
            for &member in diff.left.iter() {
                changes.lost[usize::from(member)] += 1;
            }
        }
        changes
    }
}

fn member_reports(
    members: &MemberIndex,
    target: &Target,
    step: &PacedStep<'_>,
    lost: &[u32],
) -> Vec<MemberReport> {
    let held_before = step.before.replica_counts(members.count());
    let held = step.table.replica_counts(members.count());
    let primaries = step.table.primary_counts(members.count());

    let report = |&id: &MemberId| {
        let member = members.member(id);
        let index = usize::from(id);
        MemberReport {
            name: member.name.clone(),
            domain: member.domain.clone(),
            weight: member.weight,
            state: members.state(id),
            replicas: held[index],
            primaries: primaries[index],
            due: target.due(id),
            due_by_weight: target.due_by_weight(id),
            gained: held[index] + lost[index] - held_before[index],
            lost: lost[index],
        }
    };
    members.ids_by_name().iter().map(report).collect()
}
