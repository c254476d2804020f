//! Judges how fit each member is to own partitions, from its pod and from its guard's answers.
//!
//! A guard's silence is measured against the other guards' answers, and not against the clock. If
//! none answers, the fault is more likely the operator's, and no member is blamed.

use super::inputs::{Inputs, Member};
use super::messages::{Answer, LeaseState};
use crate::ring::Millis;
use std::collections::BTreeMap;

/// A guard that has not reported a lease for this long has stopped answering. It allows for one
/// call that is lost.
pub const SILENCE: Millis = 4_000;
/// How long a new member must be well before it takes a partition from an owner that is well.
const FIRST_SETTLING: Millis = 5_000;
/// The same after a failure. It doubles with each further one.
const SETTLING_AFTER_FAILURE: Millis = 30_000;
const LONGEST_SETTLING: Millis = 10 * 60_000;
/// After being well for this long, a member's failures are forgotten.
const FAILURES_KEPT: Millis = 2 * LONGEST_SETTLING;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    /// It has been well for long enough to take partitions from other owners.
    Settled,
    /// It is well, and has not failed.
    New,
    /// It is well, but has failed lately.
    Recovering,
    /// The first call to its guard has yet to end.
    NotPolled,
    /// Its guard reports no lease, but that may not be its fault.
    NoLease,
    /// It is down or ending, or its guard has been silent while others answered.
    Failed,
}

/// Each member's history, by its pod's `instance`.
#[derive(Default)]
pub struct Health(BTreeMap<String, History>);

struct History {
    known_since: Millis,
    last_answer: Option<Answer>,
    /// The latest unbroken run of reports of a lease.
    good_reports: Option<Span>,
    /// When it was last found failed.
    failed_at: Option<Millis>,
    is_failed: bool,
    is_overdue: bool,
    failures: u32,
}

#[derive(Clone, Copy)]
struct Span {
    first: Millis,
    last: Millis,
}

impl Health {
    pub fn record(&mut self, instance: &str, answer: Answer, now: Millis) {
        let Some(history) = self.0.get_mut(instance) else {
            return;
        };
        if reports_lease(&answer, instance) {
            let run = history.good_reports.filter(|run| now - run.last < SILENCE);
            let first = run.map_or(now, |run| run.first);
            history.good_reports = Some(Span { first, last: now });
        }
        history.last_answer = Some(answer);
    }

    /// Each member's standing, by its id. It also notes failures, and forgets pods that have left.
    pub fn judge(&mut self, inputs: &Inputs, now: Millis) -> Vec<Standing> {
        let mut earlier = std::mem::take(&mut self.0);
        for member in inputs.present() {
            let instance = &member.pod.instance;
            let history = earlier.remove(instance).unwrap_or(History::new(now));
            self.0.insert(instance.clone(), history);
        }

        let runs = self.0.values().filter_map(|history| history.good_reports);
        let steady_runs = runs.filter(|run| run.last - run.first >= SILENCE);
        let others_answered_at = steady_runs.map(|run| run.last).max();

        let judge_one = |member: &Option<Member>| {
            let member = member.as_ref()?;
            let history = self.0.get_mut(&member.pod.instance)?;
            history.note_failure(member, others_answered_at, now);
            Some(history.standing(member, now))
        };
        let standings = inputs.members.iter().map(judge_one);
        standings.map(|it| it.unwrap_or(Standing::Failed)).collect()
    }

    pub fn last_answer(&self, member: &Member) -> Option<&Answer> {
        self.0.get(&member.pod.instance)?.last_answer.as_ref()
    }

    /// Whether it had reported no lease for too long, when it was last judged.
    pub fn is_overdue(&self, member: &Member) -> bool {
        let history = self.0.get(&member.pod.instance);
        history.is_some_and(|history| history.is_overdue)
    }

    /// Whether its guard has been heard to hold a lease, and so serves nothing without one.
    pub fn has_confirmed(&self, member: &Member) -> bool {
        let history = self.0.get(&member.pod.instance);
        history.is_some_and(|history| history.good_reports.is_some())
    }
}

impl History {
    fn new(now: Millis) -> Self {
        Self {
            known_since: now,
            last_answer: None,
            good_reports: None,
            failed_at: None,
            is_failed: false,
            is_overdue: false,
            failures: 0,
        }
    }

    fn note_failure(&mut self, member: &Member, others_answered_at: Option<Millis>, now: Millis) {
        let silent_since = self.good_reports.map_or(self.known_since, |run| run.last);
        let is_silent = others_answered_at.is_some_and(|at| at - silent_since >= SILENCE);
        self.is_overdue = now - silent_since >= SILENCE;
        let was_failed = self.is_failed;
        self.is_failed = is_silent || !member.is_up;

        if self.failed_at.is_some_and(|at| now - at >= FAILURES_KEPT) {
            self.failures = 0;
        }
        // One that has never been well is only slow to start.
        if self.is_failed && self.good_reports.is_some() {
            self.failed_at = Some(now);
            self.failures += u32::from(!was_failed);
        }
    }

    fn standing(&self, member: &Member, now: Millis) -> Standing {
        if self.is_failed {
            return Standing::Failed;
        }
        let Some(answer) = &self.last_answer else {
            return Standing::NotPolled;
        };
        let is_answering = reports_lease(answer, &member.pod.instance);
        let run = self.good_reports.filter(|run| now - run.last < SILENCE);
        let Some(run) = run.filter(|_| is_answering) else {
            return Standing::NoLease;
        };

        let well_since = self.failed_at.map_or(run.first, |at| at.max(run.first));
        if now - well_since >= self.settling_time() {
            Standing::Settled
        } else if self.failures == 0 {
            Standing::New
        } else {
            Standing::Recovering
        }
    }

    fn settling_time(&self) -> Millis {
        let Some(doublings) = self.failures.checked_sub(1) else {
            return FIRST_SETTLING;
        };
        let factor = Millis::saturating_pow(2, doublings);
        let doubled = SETTLING_AFTER_FAILURE.saturating_mul(factor);
        doubled.min(LONGEST_SETTLING)
    }
}

/// Another pod may have taken over the address.
fn reports_lease(answer: &Answer, instance: &str) -> bool {
    let Answer::Report(report) = answer else {
        return false;
    };
    report.lease == LeaseState::Held && report.instance == instance
}
