//! When the next pass is due, and how soon it may come.

use super::disruption::News;
use super::outcome::{Outcome, Publication};
use crate::ring::Millis;

/// A ConfigMap that is someone else's, or was put back by hand, is not on the watch.
const BLOCKED_RETRY: Millis = 3_000;
const FAULT_POLL: Millis = 2_000;
const BUDGET_POLL: Millis = 250;

const MIN_SPACING: Millis = 100;
/// With the pass itself, and the API server's time to tell every sidecar, this must stay under 1 s.
const MAX_SPACING: Millis = 600;
const SPACING_PER_MEMBER: Millis = 3;

/// Lets changes share a write, as every sidecar is sent all of the ring each time. The larger the
/// ring, the more that saves, and the longer a change may wait. Unlike a debounce, churn cannot
/// stretch the wait.
#[derive(Debug, PartialEq)]
pub struct Batching {
    /// The least time from the start of this pass to that of the next.
    pub spacing: Millis,
    /// How long a later change waits for others. In a rolling restart, one pod stops just after
    /// another has turned Ready.
    pub gathering: Millis,
}

impl Batching {
    /// After a pass that wrote the table or the endpoints.
    pub fn after_write(members: usize) -> Self {
        let spacing = (members as Millis * SPACING_PER_MEMBER).min(MAX_SPACING);
        Self {
            spacing: spacing.max(MIN_SPACING),
            gathering: spacing / 4,
        }
    }

    pub fn after_no_write(members: usize) -> Self {
        Self {
            spacing: MIN_SPACING,
            ..Self::after_write(members)
        }
    }
}

/// `None` if only a change would give the next pass anything to do.
pub fn due_at(outcome: &Outcome, started_at: Millis, now: Millis) -> Option<Millis> {
    match outcome {
        Outcome::Incomplete | Outcome::InvalidSpec(_) | Outcome::PlanFailed(_) => None,
        Outcome::WaitingForBudget => Some(now + BUDGET_POLL),
        Outcome::Blocked(_) => Some(now + BLOCKED_RETRY),
        Outcome::WaitingForPods(_, wait) => wait.until,
        Outcome::Published(publication) => after_publishing(publication, started_at),
    }
}

/// A disruption budget that is on its way to another takes a step in each pass.
pub fn for_budget(news: &News, now: Millis) -> Option<Millis> {
    matches!(news, News::Report(report) if report.is_changing).then_some(now + BUDGET_POLL)
}

/// While anything fails, passes look at how long it has, and try it again when that is due.
pub fn while_failing(now: Millis) -> Millis {
    now + FAULT_POLL
}

fn after_publishing(publication: &Publication, started_at: Millis) -> Option<Millis> {
    let Publication { members, plan, .. } = publication;

    let has_more_to_do = plan.is_new_version || members.has_pending_lookups;
    let at_once = has_more_to_do.then_some(members.observed_at);

    let handoffs = plan.layout.handoffs_and_catch_ups();
    let next_overdue_handoff = handoffs
        .filter_map(|handoff| publication.overdue_at(handoff))
        .filter(|&overdue_at| overdue_at > started_at)
        .min();

    let times = [
        at_once,
        plan.report.next_step_at,
        members.membership.next_change,
        next_overdue_handoff,
        publication.load.as_ref().and_then(|load| load.next_change),
    ];
    times.into_iter().flatten().min()
}
