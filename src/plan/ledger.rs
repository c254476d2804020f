//! What has been spent of the limits in the interval that ends now.

use super::{Limits, seats::Seats};
use crate::ring::layout::{Spending, Step};
use crate::ring::{MemberId, Millis};

/// A clock that is behind the last step is waited for, unless that step is so far ahead that it was the wrong one.
const LONGEST_WAIT_FOR_CLOCK: Millis = 24 * 3_600_000;

pub struct Ledger {
    pub moves: Account,
    pub primaries: Account,
    /// Only repairs may go ahead.
    pub closed: bool,
    /// The history was dated in the far future, and has been brought back to now.
    pub restamped: bool,
    pub interval: Millis,
    pub now: Millis,
    /// The time of this step: now, unless the clock is behind the last one.
    at: Millis,
    history: Vec<Step>,
}

pub struct Account {
    pub max_total: usize,
    pub max_per_partition: u8,
    pub max_per_member: usize,
    total: usize,
    per_partition: Vec<u8>,
    per_member: Vec<usize>,
    /// This step's partitions, one entry for each change.
    pub spent: Vec<u32>,
    pub arrivals: Vec<u32>,
}

impl Ledger {
    pub fn new(
        mut history: Vec<Step>,
        seats: &Seats,
        limits: &Limits,
        partitions: usize,
        replicas: usize,
        now: Millis,
    ) -> Self {
        let latest = |history: &[Step]| history.iter().map(|step| step.at).fold(now, Millis::max);
        let restamped = latest(&history) - now > LONGEST_WAIT_FOR_CLOCK;
        if restamped {
            history.iter_mut().for_each(|step| step.at = now);
        }
        let at = latest(&history);
        history.retain(|step| step.at + limits.interval > now);
        let account = |spending: fn(&Step) -> &Spending| {
            let mut account = Account {
                max_total: limits.total.of(partitions * replicas),
                max_per_partition: limits.per_partition,
                max_per_member: limits.per_member.map_or(usize::MAX, |most| most.of(partitions * replicas)),
                total: 0,
                per_partition: vec![0; partitions],
                per_member: vec![0; seats.members.len()],
                spent: Vec::new(),
                arrivals: vec![0; seats.members.len()],
            };
            history.iter().for_each(|step| account.recall(spending(step), seats));
            account
        };
        let (moves, primaries) = (account(|step| &step.moves), account(|step| &step.primaries));
        let closed = limits.paused || at > now;
        Self { moves, primaries, closed, restamped, interval: limits.interval, now, at, history }
    }

    fn has_spent(&self) -> bool {
        !self.moves.spent.is_empty() || !self.primaries.spent.is_empty()
    }

    /// When there will next be more room than now.
    pub fn next_room(&self) -> Option<Millis> {
        let steps = self.history.iter().map(|step| step.at).chain(self.has_spent().then_some(self.at));
        steps.min().map(|oldest| (oldest + self.interval).max(self.at))
    }

    /// Keeps only the steps that still count, so that a stored ring does not grow with its age.
    pub fn into_history(mut self, seats: &Seats) -> Vec<Step> {
        if self.has_spent() {
            let (moves, primaries) = (self.moves.into_spending(seats), self.primaries.into_spending(seats));
            self.history.push(Step { at: self.at, moves, primaries });
        }
        self.history
    }
}

impl Account {
    fn recall(&mut self, spending: &Spending, seats: &Seats) {
        spending.partitions.iter().for_each(|&partition| self.count(partition as usize));
        for (name, &count) in &spending.arrivals {
            if let Some(seat) = seats.find(name) {
                self.per_member[usize::from(seat)] += count as usize;
            }
        }
    }

    fn count(&mut self, partition: usize) {
        self.total += 1;
        self.per_partition[partition] = self.per_partition[partition].saturating_add(1);
    }

    pub fn has_room(&self, partition: usize) -> bool {
        self.total < self.max_total && self.per_partition[partition] < self.max_per_partition
    }

    pub fn has_room_at(&self, member: MemberId) -> bool {
        self.per_member[usize::from(member)] < self.max_per_member
    }

    pub fn is_overspent(&self, partition: usize) -> bool {
        self.total > self.max_total || self.per_partition[partition] > self.max_per_partition
    }

    /// `arriving` is `None` where a replica is only dropped.
    pub fn spend(&mut self, partition: usize, arriving: Option<MemberId>) {
        self.count(partition);
        self.spent.push(partition as u32);
        if let Some(member) = arriving.map(usize::from) {
            self.per_member[member] += 1;
            self.arrivals[member] += 1;
        }
    }

    fn into_spending(mut self, seats: &Seats) -> Spending {
        self.spent.sort_unstable();
        let named = seats.members.iter().zip(self.arrivals).filter(|(_, count)| *count > 0);
        Spending { partitions: self.spent, arrivals: named.map(|(member, n)| (member.name.clone(), n)).collect() }
    }
}
