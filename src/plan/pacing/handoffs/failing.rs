//! Newcomers that keep failing writes. Every write to a partition needs its newcomers, so their
//! hand-offs are called off, and tried again after one `interval`, and then after twice as long.

use super::rules::HandoffRules;
use crate::ring::handoff::{FailingNewcomer, Handoff, Handoffs};
use crate::ring::table::contains;
use crate::ring::{MemberId, Millis, Table};
use std::collections::{BTreeMap, BTreeSet};

const SHORTEST_WAIT: Millis = 1_000;
/// The wait stops doubling here.
const LONGEST_WAIT: Millis = 24 * 3_600_000;

pub struct FailingNewcomers<'a> {
    rules: HandoffRules<'a>,
    first_wait: Millis,
    by_member: BTreeMap<MemberId, FailingNewcomer>,
    /// The newcomers of the hand-offs that switch in this step.
    succeeded: BTreeSet<MemberId>,
}

impl<'a> FailingNewcomers<'a> {
    /// Forgets those that have restarted, or cannot be newcomers any more. One with weight 0 still
    /// can, in a row that it holds.
    pub fn new(
        stored: &Handoffs,
        rules: HandoffRules<'a>,
        table: &Table,
        interval: Millis,
    ) -> Self {
        let members = rules.members;
        let mut by_member = BTreeMap::new();
        for (name, &record) in &stored.failing {
            if let Some(member) = members.find(name)
                && (members.is_active(member) || table.rows().any(|row| contains(row, member)))
                && record.incarnation == members.incarnation_digest(&[member])
            {
                by_member.insert(member, record);
            }
        }
        Self {
            rules,
            first_wait: interval.max(SHORTEST_WAIT),
            by_member,
            succeeded: BTreeSet::new(),
        }
    }

    /// Takes in what the newcomers' guards have reported since these hand-offs began.
    pub fn notice_failures(&mut self, open: &[Handoff]) {
        let HandoffRules { members, spec, .. } = self.rules;
        let mut failing = BTreeSet::new();
        for handoff in open {
            let has_failed = |&&member: &&MemberId| {
                let last_failure = spec.progress.failing.get(members.name(member));
                last_failure.is_some_and(|&version| version >= handoff.began_in_version)
            };
            failing.extend(handoff.newcomers.iter().filter(has_failed));
        }

        for member in failing {
            let earlier = self.by_member.get(&member).map_or(0, |last| last.attempts);
            let doubled = self
                .first_wait
                .saturating_mul(2_i64.saturating_pow(earlier));
            let wait = doubled.min(LONGEST_WAIT).max(self.first_wait);
            let record = FailingNewcomer {
                attempts: earlier.saturating_add(1),
                retry_at: self.rules.now + wait,
                incarnation: members.incarnation_digest(&[member]),
            };
            self.by_member.insert(member, record);
        }
    }

    pub fn must_wait(&self, member: MemberId) -> bool {
        let record = self.by_member.get(&member);
        record.is_some_and(|record| self.rules.now < record.retry_at)
    }

    pub fn record_switch(&mut self, handoff: &Handoff) {
        self.succeeded.extend(&handoff.newcomers);
    }

    /// Forgets those whose next attempt has ended well, or was not needed. `open` is the hand-offs
    /// after this step.
    pub fn forget_recovered(&mut self, open: &[Handoff]) {
        self.by_member.retain(|member, record| {
            let is_on_trial = open.iter().any(|one| one.newcomers.contains(member));
            let was_not_needed = self.rules.now >= record.retry_at + self.first_wait;
            is_on_trial || !(self.succeeded.contains(member) || was_not_needed)
        });
    }

    /// When one of them is next tried again, or forgotten.
    pub fn next_change_at(&self) -> Option<Millis> {
        let records = self.by_member.values();
        let times = records.flat_map(|one| [one.retry_at, one.retry_at + self.first_wait]);
        times.filter(|&time| time > self.rules.now).min()
    }

    pub fn store(self, stored: &mut Handoffs) {
        let members = self.rules.members;
        let named = |(member, record)| (members.name(member).to_owned(), record);
        stored.failing = self.by_member.into_iter().map(named).collect();
    }
}
