//! How much of the limits has been spent in the interval that ends now.
//!
//! The stored layout lists its recent steps, so the budget survives a restart of the operator.

use super::row_diff::{RowDiff, changes_primary};
use crate::plan::model::member_index::MemberIndex;
use crate::plan::model::spec::{Counted, Spec};
use crate::ring::handoff::Handoff;
use crate::ring::layout::{Step, Usage};
use crate::ring::table::count_by_member;
use crate::ring::{MemberId, Millis};
use std::collections::BTreeMap;

/// If the clock is behind the last step, moves wait for it. If it is further behind than this, it
/// was the step's date that was wrong.
const MAX_WAIT_FOR_CLOCK: Millis = 24 * 3_600_000;

/// The stored record of past steps.
pub struct History {
    pub steps: Vec<Step>,
    /// When the last step that was dropped from `steps` stopped counting.
    pub forgotten_until: Millis,
}

pub struct MoveBudget {
    pub moves: Allowance,
    pub primaries: Allowance,
    /// The ring is paused, or the clock is behind the last step.
    pub repairs_only: bool,
    /// The history was dated in the far future, and has been brought back to `now`.
    pub history_was_redated: bool,
    pub interval: Millis,
    pub now: Millis,
    pub forgotten_until: Millis,
    counted: Counted,
    /// The repairs in this step that use none of the limits.
    free_repairs: usize,
    /// The date of this step: `now`, unless the clock is behind the last one.
    step_time: Millis,
    /// The earlier steps that still count.
    steps: Vec<Step>,
}

/// Whether a charge for a hand-off goes into the history.
#[derive(Clone, Copy)]
pub enum Charge {
    /// It stays open, so it takes room in this step only, and is charged again in the next.
    WhileOpen,
    /// It is closing, and counts for an interval from this step.
    OnClose,
}

impl MoveBudget {
    pub fn new(
        mut history: History,
        members: &MemberIndex,
        spec: &Spec,
        partitions: usize,
        now: Millis,
    ) -> Self {
        let dates = history.steps.iter().map(|step| step.at);
        let latest = dates.fold(now.max(history.forgotten_until), Millis::max);
        let history_was_redated = latest - now > MAX_WAIT_FOR_CLOCK;
        let step_time = if history_was_redated { now } else { latest };
        if history_was_redated {
            history.redate(now);
        }
        history.forget_expired(spec.limits.interval, now);

        let mut moves = Allowance::new(spec, partitions, members.count());
        let mut primaries = Allowance::new(spec, partitions, members.count());
        for step in &history.steps {
            moves.count_earlier(&step.moves, members);
            primaries.count_earlier(&step.primaries, members);
        }
        Self {
            moves,
            primaries,
            repairs_only: spec.limits.paused || step_time > now,
            history_was_redated,
            interval: spec.limits.interval,
            now,
            forgotten_until: history.forgotten_until,
            counted: spec.limits.counted,
            free_repairs: 0,
            step_time,
            steps: history.steps,
        }
    }

    /// Counts a replica that arrives in place of a member that is gone.
    pub fn charge_repair(&mut self, partition: usize, arriving: MemberId) {
        if self.counted == Counted::AllButRepairs {
            self.free_repairs += 1;
        } else {
            self.moves.spend(partition, Some(arriving));
        }
    }

    /// How many moves this step has made, whether or not they use up the limits.
    pub fn moves_made(&self) -> usize {
        self.moves.spent_count() + self.free_repairs
    }

    /// Counts a hand-off that changes `row`. A change of `write` counts as one move.
    pub fn charge_handoff(
        &mut self,
        handoff: &Handoff,
        row: &[MemberId],
        members: &MemberIndex,
        charge: Charge,
    ) {
        let apply = match charge {
            Charge::WhileOpen => Allowance::reserve,
            Charge::OnClose => Allowance::spend,
        };
        let (partition, to) = (handoff.partition, &handoff.to);
        if handoff.write.is_some() {
            return apply(&mut self.moves, partition, None);
        }
        let diff = RowDiff::new(row, to, members);
        let mut dropped = row.len().saturating_sub(to.len());
        let mut free_arrivals = 0;
        if self.counted == Counted::AllButRepairs {
            free_arrivals = diff.repairs();
            dropped = dropped.saturating_sub(diff.gone - diff.repairs());
        }

        for &arriving in &diff.arrived[free_arrivals..] {
            apply(&mut self.moves, partition, Some(arriving));
        }
        for _ in 0..dropped {
            apply(&mut self.moves, partition, None);
        }
        if changes_primary(row, to) {
            apply(&mut self.primaries, partition, Some(to[0]));
        }
    }

    /// Keeps the changes to some partitions out of the history, as their hand-offs have only begun.
    pub fn defer(&mut self, is_deferred: &[bool]) {
        for allowance in [&mut self.moves, &mut self.primaries] {
            allowance
                .spent
                .retain(|change| !is_deferred[change.partition]);
        }
    }

    /// When there will next be more room than there is in this step.
    pub fn next_room_at(&self) -> Option<Millis> {
        if self.step_time > self.now {
            return Some(self.step_time);
        }
        let earlier_steps = self.steps.iter().map(|step| step.at);
        let this_step = self.has_spent().then_some(self.step_time);
        let oldest = earlier_steps.chain(this_step).min()?;
        Some(oldest + self.interval)
    }

    /// The steps to store: only those that still count, so that a ring does not grow with its age.
    pub fn into_history(mut self, members: &MemberIndex) -> Vec<Step> {
        if self.has_spent() {
            self.steps.push(Step {
                at: self.step_time,
                moves: self.moves.usage(members),
                primaries: self.primaries.usage(members),
            });
        }
        self.steps
    }

    fn has_spent(&self) -> bool {
        let changes = self.moves.spent_count() + self.primaries.spent_count();
        changes > 0 && self.counted != Counted::Nothing
    }
}

impl History {
    fn redate(&mut self, now: Millis) {
        for step in &mut self.steps {
            step.at = now;
        }
        self.forgotten_until = now;
    }

    fn forget_expired(&mut self, interval: Millis, now: Millis) {
        for expired in self.steps.extract_if(.., |step| step.at + interval <= now) {
            self.forgotten_until = self.forgotten_until.max(expired.at + interval);
        }
    }
}

/// The limits on one kind of change, moves or changes of primary, and how much of them is used.
pub struct Allowance {
    pub max_total: usize,
    pub max_per_partition: u8,
    pub max_per_member: usize,
    total: usize,
    per_partition: Vec<u8>,
    per_member: Vec<usize>,
    /// The changes that this step adds to the history.
    spent: Vec<Change>,
}

struct Change {
    partition: usize,
    arriving: Option<MemberId>,
}

impl Allowance {
    fn new(spec: &Spec, partitions: usize, members: usize) -> Self {
        let limits = &spec.limits;
        let all_replicas = partitions * spec.replicas;
        let unlimited = Self {
            max_total: usize::MAX,
            max_per_partition: u8::MAX,
            max_per_member: usize::MAX,
            total: 0,
            per_partition: vec![0; partitions],
            per_member: vec![0; members],
            spent: Vec::new(),
        };
        if limits.counted == Counted::Nothing {
            return unlimited;
        }
        Self {
            max_total: limits.total.of(all_replicas),
            max_per_partition: limits.per_partition,
            max_per_member: limits
                .per_member
                .map_or(usize::MAX, |max| max.of(all_replicas)),
            ..unlimited
        }
    }

    /// Whether both the whole table and this partition have room for another change.
    pub fn has_room(&self, partition: usize) -> bool {
        self.total < self.max_total && self.per_partition[partition] < self.max_per_partition
    }

    /// Whether another replica, or primary, may arrive at this member.
    pub fn has_room_at(&self, member: MemberId) -> bool {
        self.per_member[usize::from(member)] < self.max_per_member
    }

    pub fn is_overspent(&self, partition: usize) -> bool {
        self.total > self.max_total || self.per_partition[partition] > self.max_per_partition
    }

    /// How many changes this step has made.
    pub fn spent_count(&self) -> usize {
        self.spent.len()
    }

    /// Counts a change. `arriving` is `None` where a replica is only dropped.
    pub fn spend(&mut self, partition: usize, arriving: Option<MemberId>) {
        self.reserve(partition, arriving);
        self.spent.push(Change {
            partition,
            arriving,
        });
    }

    /// Takes room in this step, but adds nothing to the history.
    fn reserve(&mut self, partition: usize, arriving: Option<MemberId>) {
        self.total += 1;
        self.per_partition[partition] = self.per_partition[partition].saturating_add(1);
        if let Some(member) = arriving {
            self.per_member[usize::from(member)] += 1;
        }
    }

    fn count_earlier(&mut self, usage: &Usage, members: &MemberIndex) {
        for &partition in &usage.partitions {
            self.reserve(partition as usize, None);
        }
        for (name, &arrivals) in &usage.arrivals {
            if let Some(member) = members.find(name) {
                self.per_member[usize::from(member)] += arrivals as usize;
            }
        }
    }

    /// This step's changes, in the stored form.
    fn usage(&self, members: &MemberIndex) -> Usage {
        let changes = self.spent.iter();
        let mut partitions: Vec<u32> = changes.map(|change| change.partition as u32).collect();
        partitions.sort_unstable();

        let arriving = self.spent.iter().filter_map(|change| change.arriving);
        let counts = count_by_member(members.count(), arriving);
        let arrivals: BTreeMap<String, u32> = (0..)
            .zip(counts)
            .filter(|&(_, count)| count > 0)
            .map(|(member, count)| (members.name(member).to_owned(), count))
            .collect();
        Usage {
            partitions,
            arrivals,
        }
    }
}
