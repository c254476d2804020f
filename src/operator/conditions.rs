//! What the status says. No I/O.

use super::ACCEPT_LOSS_ANNOTATION;
use crate::api::RingSpec;
use crate::api::describe::{self, Note};
use crate::api::membership::Membership;
use crate::api::status::{Condition, RingStatus};
use crate::plan::{Finding, Report, State};
use crate::ring::{Layout, Millis, duration::Duration, handoff::Handoff, view};
use std::collections::BTreeMap;

const PROBLEMS_NAMED: usize = 5;
const PARTITIONS_NAMED: usize = 20;
pub const HANDOFFS_SOUND: &str = "HandoffsSound";
/// A hand-off that is open for longer is reported. It goes on all the same.
const HANDOFF_PATIENCE: Millis = 60_000;

/// Edits the last status, so that what one pass does not look at stays.
pub struct Draft {
    pub status: RingStatus,
    /// One pass may set a condition twice. Only a change from here is a transition.
    last: Vec<Condition>,
    now: Millis,
}

impl Draft {
    pub fn new(last: &RingStatus, generation: Option<i64>, now: Millis) -> Self {
        Self {
            status: RingStatus {
                observed_generation: generation,
                ..last.clone()
            },
            last: last.conditions.clone(),
            now,
        }
    }

    fn set(&mut self, kind: &str, holds: bool, (reason, message): Note) {
        let status = if holds { "True" } else { "False" };
        let conditions = &mut self.status.conditions;
        let at = conditions
            .iter()
            .position(|condition| condition.kind == kind);
        let unchanged = self
            .last
            .iter()
            .find(|last| last.kind == kind && last.status == status);
        let since = unchanged.map_or_else(
            || describe::time(self.now - 999),
            |last| last.last_transition_time.clone(),
        );
        let condition = Condition {
            kind: kind.to_owned(),
            status: status.to_owned(),
            reason: reason.to_owned(),
            message,
            observed_generation: self.status.observed_generation,
            last_transition_time: since,
        };
        match at {
            Some(at) => conditions[at] = condition,
            None => conditions.push(condition),
        }
    }

    /// True, with that reason, unless there is a fault.
    fn unless(&mut self, kind: &str, fault: Option<Note>, reason: &'static str, message: &str) {
        self.set(
            kind,
            fault.is_none(),
            fault.unwrap_or_else(|| (reason, message.to_owned())),
        );
    }

    /// The operator cannot go on with this Ring.
    pub fn stopped(&mut self, note: Note) {
        self.set("Ready", false, note.clone());
        self.set("Balanced", false, note);
    }

    pub fn spec_valid(&mut self, fault: Option<Note>) {
        self.unless("SpecValid", fault, "Valid", "the whole spec is in force");
    }

    pub fn members(&mut self, membership: &Membership, spec: &RingSpec, nodes_readable: bool) {
        let (up, down) = (membership.count(State::Up), membership.count(State::Down));
        (self.status.members, self.status.members_up) = (Some(up + down), Some(up));
        let notes: Vec<Note> = membership
            .problems
            .iter()
            .take(PROBLEMS_NAMED)
            .map(|p| describe::problem(p, spec))
            .collect();
        let blind = (!nodes_readable)
            .then(|| "the operator may not read Nodes, so only pods' labels are used".to_owned());
        let unnamed = membership.problems.len() - notes.len();
        let more = (unnamed > 0).then(|| format!("and {unnamed} more"));
        let said: Vec<String> = notes
            .iter()
            .map(|note| note.1.clone())
            .chain(more)
            .chain(blind)
            .collect();
        let note = match notes.first() {
            Some((reason, _)) => (*reason, said.join(". ")),
            None if nodes_readable => (
                "Valid",
                "every member has a weight, a port and a place".to_owned(),
            ),
            None => ("PodLabelsOnly", said.join(". ")),
        };
        self.set("MembersValid", notes.is_empty(), note);
    }

    /// `trouble` is why the last call to each member failed. Returns when a hand-off will next be overdue.
    pub fn handoffs(
        &mut self,
        layout: &Layout,
        spec: &RingSpec,
        trouble: &BTreeMap<String, String>,
    ) -> Option<Millis> {
        self.status.handoffs_open = layout.handoffs.as_ref().map(|handoffs| handoffs.open.len());
        let (Some(handoffs), Some(settings)) = (&layout.handoffs, &spec.handoff) else {
            self.status
                .conditions
                .retain(|condition| condition.kind != HANDOFFS_SOUND);
            return None;
        };
        let due = |handoff: &Handoff| {
            handoff.began_at + HANDOFF_PATIENCE + settings.after.map_or(0, Duration::millis)
        };
        let (stuck, timely): (Vec<&Handoff>, Vec<&Handoff>) = handoffs
            .open
            .iter()
            .partition(|handoff| due(handoff) <= self.now);
        let stuck = stuck.first().map(|first| {
            let (view, count) = (view::handoff(layout, first), stuck.len());
            let (awaited, task) = if first.copy.is_some() {
                (&view.incoming, "copy")
            } else {
                (&view.from, "confirm")
            };
            let why = awaited
                .iter()
                .find_map(|&name| Some(format!(" ({name}: {})", trouble.get(name)?)))
                .unwrap_or_default();
            let waits = if awaited.is_empty() {
                "a source that is down".to_owned()
            } else {
                format!("{} to {task}", awaited.join(", "))
            };
            (
                "Stuck",
                format!(
                    "{count} hand-offs are overdue; partition {} waits for {waits}{why}",
                    first.partition
                ),
            )
        });
        let lost = layout.partitions_at_risk();
        let lost = handoffs.losses.last().map(|last| {
            let named = lost.iter().take(PARTITIONS_NAMED).map(u32::to_string).collect::<Vec<_>>().join(", ");
            let more = if lost.len() > PARTITIONS_NAMED { ", ...; `ringway show` lists all" } else { "" };
            let advice = format!(
                "once that is dealt with, annotate the Ring with {ACCEPT_LOSS_ANNOTATION}={}-{}",
                layout.id, last.version
            );
            (
                "DataMayBeMissing",
                format!(
                    "{} partitions moved with no fit source, and may lack writes ({named}{more}); {advice}",
                    lost.len()
                ),
            )
        });
        let fault = [lost, stuck]
            .into_iter()
            .flatten()
            .reduce(|first, second| (first.0, format!("{}. {}", first.1, second.1)));
        self.unless(
            HANDOFFS_SOUND,
            fault,
            "Sound",
            "no hand-off is overdue, and each had a fit source",
        );
        timely.into_iter().map(due).min()
    }

    pub fn published(
        &mut self,
        layout: &Layout,
        membership: &Membership,
        report: &Report,
        spec: &RingSpec,
    ) {
        let is_up = |name: &str| membership.endpoints.live_address(name).is_some();
        let live: usize = report
            .members
            .iter()
            .filter(|m| is_up(&m.name))
            .map(|m| m.replicas as usize)
            .sum();
        let missing = (layout.table.partitions() * spec.replicas).saturating_sub(live);
        let status = &mut self.status;
        (status.id, status.version) = (Some(layout.id.clone()), Some(layout.version));
        (status.partitions, status.missing_replicas) =
            (Some(layout.table.partitions()), Some(missing));
        status.moves_left = Some(report.moves_left);
        let waits = !spec.rebalance.paused && !membership.rolling;
        status.next_move_time = report.next_step_at.filter(|_| waits).map(describe::time);
        let finding = |wanted: fn(&Finding) -> bool| {
            report
                .findings
                .iter()
                .find(|f| wanted(f))
                .map(describe::finding)
        };

        let dark = (live == 0).then(|| {
            (
                "NoMemberUp",
                "no member that holds a replica is up; check the pods, and the selector".to_owned(),
            )
        });
        self.unless(
            "Ready",
            dark,
            "Published",
            "the table is published, and sidecars can route",
        );

        let stuck = finding(|f| {
            matches!(
                f,
                Finding::NoMembers | Finding::AllWeightsZero | Finding::Merging { .. }
            )
        });
        let moving = (!report.is_balanced())
            .then(|| stuck.unwrap_or_else(|| unfinished(membership, report, spec)));
        self.unless("Balanced", moving, "NoMovesLeft", "no move is left");

        let reason = if membership.count(State::Down) > 0 {
            "MembersDown"
        } else {
            "Filling"
        };
        let short = (missing > 0).then(|| {
            (
                reason,
                format!("{missing} replicas are on a member that is down, or on none"),
            )
        });
        let short = finding(|f| matches!(f, Finding::TooFewMembers { .. })).or(short);
        let short = short.or_else(|| finding(|f| matches!(f, Finding::SpreadEased { .. })));
        self.unless(
            "Replicated",
            short,
            "AllReplicasUp",
            "every partition has all its replicas, up and evenly spread",
        );

        let bent =
            finding(|f| matches!(f, Finding::SpreadDecides { .. } | Finding::TooCoarse { .. }));
        self.unless(
            "Proportional",
            bent,
            "ByWeight",
            "weight alone decides what each member is due",
        );

        let thawed = (
            "NotFrozen",
            "a member that stays down for removeAfter is removed".to_owned(),
        );
        let frozen = membership.endpoints.frozen;
        self.set(
            "Frozen",
            frozen,
            if frozen {
                describe::frozen(membership, spec)
            } else {
                thawed
            },
        );
    }
}

fn unfinished(membership: &Membership, report: &Report, spec: &RingSpec) -> Note {
    let moving = || ("Moving", "they go as fast as the limits allow".to_owned());
    let (reason, why) = describe::held_up(membership, report, spec).unwrap_or_else(moving);
    (
        reason,
        format!(
            "{} moves and {} changes of primary are left; {why}",
            report.moves_left, report.primary_changes_left
        ),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_condition_that_ends_a_pass_as_it_began_keeps_its_time() {
        let mut first = Draft::new(&RingStatus::default(), Some(1), 0);
        first.stopped(("NameConflict", String::new()));
        let mut second = Draft::new(&first.status, Some(1), 60_000);
        second.unless("Ready", None, "Published", "");
        second.stopped(("NameConflict", String::new()));
        assert_eq!(second.status, first.status);
    }
}
