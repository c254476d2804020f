//! What has been spent of the limits in the interval that ends now.

use super::{Limits, seats::Seats};
use crate::ring::layout::{Step, Usage};
use crate::ring::table::{count, has};
use crate::ring::{MemberId, Millis, Row};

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
    pub forgotten_until: Millis,
}

pub struct Account {
    pub max_total: usize,
    pub max_per_partition: u8,
    pub max_per_member: usize,
    total: usize,
    per_partition: Vec<u8>,
    per_member: Vec<usize>,
    /// This step's changes: a partition, and the member that arrives, if any.
    pub spent: Vec<(usize, Option<MemberId>)>,
}

impl Ledger {
    pub fn new(
        (mut history, mut forgotten_until): (Vec<Step>, Millis),
        seats: &Seats,
        limits: &Limits,
        partitions: usize,
        replicas: usize,
        now: Millis,
    ) -> Self {
        let mut at = history
            .iter()
            .map(|step| step.at)
            .fold(now.max(forgotten_until), Millis::max);
        let restamped = at - now > LONGEST_WAIT_FOR_CLOCK;
        if restamped {
            history.iter_mut().for_each(|step| step.at = now);
            (at, forgotten_until) = (now, now);
        }
        for expired in history.extract_if(.., |step| step.at + limits.interval <= now) {
            forgotten_until = forgotten_until.max(expired.at + limits.interval);
        }
        let account = |spending: fn(&Step) -> &Usage| {
            let mut account = Account {
                max_total: limits.total.of(partitions * replicas),
                max_per_partition: limits.per_partition,
                max_per_member: limits
                    .per_member
                    .map_or(usize::MAX, |most| most.of(partitions * replicas)),
                total: 0,
                per_partition: vec![0; partitions],
                per_member: vec![0; seats.members.len()],
                spent: Vec::new(),
            };
            history
                .iter()
                .for_each(|step| account.recall(spending(step), seats));
            account
        };
        let (moves, primaries) = (account(|step| &step.moves), account(|step| &step.primaries));
        let closed = limits.paused || at > now;
        Self {
            moves,
            primaries,
            closed,
            restamped,
            interval: limits.interval,
            now,
            at,
            history,
            forgotten_until,
        }
    }

    /// Counts a hand-off from `row` to `to`. Only one that is closing goes into the history.
    pub fn charge(&mut self, partition: usize, row: &[MemberId], to: &[MemberId], closing: bool) {
        let charge = if closing {
            Account::spend
        } else {
            Account::reserve
        };
        let arriving = Row::difference(to, row);
        let drops = std::iter::repeat_n(None, row.len().saturating_sub(to.len()));
        arriving
            .iter()
            .copied()
            .map(Some)
            .chain(drops)
            .for_each(|member| charge(&mut self.moves, partition, member));
        if row
            .first()
            .is_some_and(|&lead| lead != to[0] && has(to, lead))
        {
            charge(&mut self.primaries, partition, Some(to[0]));
        }
    }

    /// Keeps these partitions' changes out of the history: their hand-offs have only begun.
    pub fn defer(&mut self, partitions: &[bool]) {
        for account in [&mut self.moves, &mut self.primaries] {
            account
                .spent
                .retain(|&(partition, _)| !partitions[partition]);
        }
    }

    fn has_spent(&self) -> bool {
        !self.moves.spent.is_empty() || !self.primaries.spent.is_empty()
    }

    /// When there will next be more room than now.
    pub fn next_room(&self) -> Option<Millis> {
        let steps = self
            .history
            .iter()
            .map(|step| step.at)
            .chain(self.has_spent().then_some(self.at));
        (self.at > self.now)
            .then_some(self.at)
            .or(steps.min().map(|oldest| oldest + self.interval))
    }

    /// Keeps only the steps that still count, so that a stored ring does not grow with its age.
    pub fn into_history(mut self, seats: &Seats) -> Vec<Step> {
        if self.has_spent() {
            let (moves, primaries) = (
                self.moves.into_spending(seats),
                self.primaries.into_spending(seats),
            );
            self.history.push(Step {
                at: self.at,
                moves,
                primaries,
            });
        }
        self.history
    }
}

impl Account {
    fn recall(&mut self, spending: &Usage, seats: &Seats) {
        spending
            .partitions
            .iter()
            .for_each(|&partition| self.count(partition as usize));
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
        self.reserve(partition, arriving);
        self.spent.push((partition, arriving));
    }

    /// Takes room in this step, but leaves no mark in the history.
    fn reserve(&mut self, partition: usize, arriving: Option<MemberId>) {
        self.count(partition);
        arriving
            .into_iter()
            .for_each(|member| self.per_member[usize::from(member)] += 1);
    }

    fn into_spending(self, seats: &Seats) -> Usage {
        let mut partitions: Vec<u32> = self
            .spent
            .iter()
            .map(|&(partition, _)| partition as u32)
            .collect();
        partitions.sort_unstable();
        let arrivals = count(
            seats.members.len(),
            self.spent.iter().filter_map(|&(_, arriving)| arriving),
        );
        let named = seats
            .members
            .iter()
            .zip(arrivals)
            .filter(|(_, count)| *count > 0);
        Usage {
            partitions,
            arrivals: named
                .map(|(member, count)| (member.name.clone(), count))
                .collect(),
        }
    }
}
