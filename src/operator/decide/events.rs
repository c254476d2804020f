//! Which events a Ring gets. There is one only when there is something new to say.

use super::endpoints::Members;
use super::recovery::restore_command;
use super::table;
use crate::api::conditions::{ConditionType, Explanation, Reason};
use crate::api::describe;
use crate::api::membership::{EarlyExit, PodProblem};
use crate::api::status::{Condition, RingStatus};
use crate::operator::state::identity::RingIdentity;
use crate::ring::Layout;
use kube::runtime::events::EventType;
use std::collections::BTreeSet;

const MAX_PROBLEM_EVENTS_PER_PASS: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EventReason {
    /// A new table moved replicas or primaries.
    Moved,
    /// A Ring has got its first table.
    Created,
    /// The table's ConfigMap is being put back.
    Restored,
    /// A leaving pod stopped while it still held partitions.
    GracePeriodTooShort,
    /// `handoff` was taken out of the spec.
    HandoffRemoved,
    /// A condition has taken this reason, or a pod has the problem that it stands for.
    Condition(Reason),
}

impl EventReason {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Moved => "Moved",
            Self::Created => "Created",
            Self::Restored => "Restored",
            Self::GracePeriodTooShort => "GracePeriodTooShort",
            Self::HandoffRemoved => "HandoffRemoved",
            Self::Condition(reason) => reason.as_str(),
        }
    }
}

pub struct Event {
    pub severity: EventType,
    pub reason: EventReason,
    pub message: String,
}

impl Event {
    /// A backup may have been collected with its old owner, unseen, so this names the way back.
    pub fn created(ring: &RingIdentity) -> Self {
        Self {
            severity: EventType::Normal,
            reason: EventReason::Created,
            message: format!(
                "no stored table was found, so a new one was built; if there is a backup of an \
                 earlier one, use: {}",
                restore_command(ring)
            ),
        }
    }

    pub fn restored(ring: &RingIdentity) -> Self {
        Self {
            severity: EventType::Warning,
            reason: EventReason::Restored,
            message: format!(
                "the table's ConfigMap was deleted or edited, and is being put back; to replace \
                 the table with a backup, use: {}",
                restore_command(ring)
            ),
        }
    }

    pub fn early_exit(exit: &EarlyExit) -> Self {
        let EarlyExit { pod, replicas_left } = exit;
        Self {
            severity: EventType::Warning,
            reason: EventReason::GracePeriodTooShort,
            message: format!(
                "pod {pod} stopped with {replicas_left} replicas not handed over, or its guard \
                 stopped answering; raise terminationGracePeriodSeconds, and check that it has a \
                 guard and Ringway's preStop hook, and that the other members are up"
            ),
        }
    }

    /// `None` unless `next` is the first table without `handoff`.
    pub fn handoff_removed(last: &Layout, next: &Layout) -> Option<Self> {
        let was_removed = last.handoffs.is_some() && next.handoffs.is_none();
        was_removed.then(|| Self {
            severity: EventType::Warning,
            reason: EventReason::HandoffRemoved,
            message: format!(
                "handoff was removed, so no later move copies any data; hand-offs and catch-ups \
                 that ended without theirs: {}",
                last.handoffs_and_catch_ups().count()
            ),
        })
    }

    pub fn warning(explanation: Explanation) -> Self {
        Self {
            severity: EventType::Warning,
            reason: EventReason::Condition(explanation.reason),
            message: explanation.message,
        }
    }

    /// `None` if the new table moves nothing.
    pub fn moved(plan: &table::Decision) -> Option<Self> {
        let report = &plan.report;
        if report.moves + report.primary_changes == 0 {
            return None;
        }
        let message = format!(
            "version {}: {} moves ({} of them repairs) and {} changes of primary; {} moves are \
             left",
            plan.layout.version,
            report.moves,
            report.repairs,
            report.primary_changes,
            report.moves_left
        );
        Some(Self {
            severity: EventType::Normal,
            reason: EventReason::Moved,
            message,
        })
    }
}

/// Remembers the pods' problems of the last pass, so that none is reported twice.
#[derive(Default)]
pub struct ProblemEvents {
    known: BTreeSet<PodProblem>,
}

impl ProblemEvents {
    pub fn for_new_problems(&mut self, members: &Members) -> Vec<Event> {
        let problems = &members.membership.problems;
        let warning = |problem| Event::warning(describe::problem(problem, &members.spec));
        let events = problems
            .iter()
            .filter(|problem| !self.known.contains(problem))
            .take(MAX_PROBLEM_EVENTS_PER_PASS)
            .map(warning)
            .collect();

        self.known = problems.iter().cloned().collect();
        events
    }
}

pub fn for_changed_conditions(before: &RingStatus, after: &RingStatus) -> Vec<Event> {
    let conditions = after.conditions.iter();
    conditions
        .filter_map(|condition| for_condition(condition, before, after))
        .collect()
}

fn for_condition(condition: &Condition, before: &RingStatus, after: &RingStatus) -> Option<Event> {
    use ConditionType::*;

    // A condition that another release wrote is kept unchanged, so it gets no event.
    let kind = ConditionType::parse(&condition.kind)?;
    let reason = Reason::parse(&condition.reason)?;

    // These leave the condition true, but warn of a way to lose data.
    let is_caution = matches!(reason, Reason::WritesMayFailOver | Reason::OwnPreStopHook);
    let is_healthy = condition.has_status(kind.healthy_status()) && !is_caution;
    let is_news = match before.condition(kind) {
        // One reason may stand for both cautions.
        Some(previous) if is_caution => previous.message != condition.message,
        Some(previous) => previous.reason != condition.reason,
        None => kind == Ready || !is_healthy,
    };
    let is_worth_an_event = match kind {
        // Pods' problems have events of their own, and each restart of a pod changes `Replicated`.
        MembersValid | Replicated => false,
        // When work stops, `Ready` has the same reason, and one event is enough.
        Balanced | OperatorHealthy => after.reason(Ready) != Some(reason),
        // Its healthy reasons change with each eviction.
        DisruptionsLimited => !is_healthy,
        // So do these, with the time of day.
        LoadLevel => !is_healthy || !before.is(kind, kind.healthy_status()),
        // Each restart of a pod changes owners, and `Exclusive` tells of the first wait.
        Owned => matches!(reason, Reason::NoFitMember | Reason::OwnersUnconfirmed),
        Ready | Proportional | Frozen | SpecValid | HandoffsSound | SidecarsCurrent
        | BackupAdopted | Exclusive => true,
    };
    if !is_news || !is_worth_an_event {
        return None;
    }

    let is_on_its_way = matches!(
        reason,
        Reason::WaitingForPods
            | Reason::Measuring
            | Reason::Levelling
            | Reason::WaitingForLeases
            | Reason::GuardsUnconfirmed
            | Reason::NoOwners
    );
    let is_routine = is_healthy || kind == Balanced || is_on_its_way;
    let severity = if is_routine {
        EventType::Normal
    } else {
        EventType::Warning
    };
    Some(Event {
        severity,
        reason: EventReason::Condition(reason),
        message: condition.message.clone(),
    })
}
