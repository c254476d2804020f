//! Spreads failover further than reordering rows can, by trading members between rows.
//!
//! This is a random local search. A row whose successor takes over too much tries to trade its
//! primary, or its successor, with another row. A trade keeps every member's counts, and is made
//! only if it adds no move and no change of primary. So it needs a row that is moving anyway.

use super::successors::{MIN_TAKEOVER_LIMIT, TakeoverLimits};
use crate::plan::model::random::Random;
use crate::plan::shares::requirements::Requirements;
use crate::ring::table::contains;
use crate::ring::{MemberId, Row, Table};
use std::collections::HashMap;

const MAX_ROUNDS: usize = 16;
const MAX_TRIES_PER_ROW: usize = 16;
/// Some limits cannot be met, and a large table must not take long to find that out.
const MAX_TRIES: usize = 1 << 19;
/// Makes a row over its limit cost far more than one under it, which costs at most 1.
const OVER_LIMIT_PENALTY: f64 = 4.0;

pub fn spread_failover(current: &Table, table: &mut Table, requirements: &Requirements, seed: u64) {
    let is_moving = |&partition: &usize| {
        let before = current.row(partition);
        table
            .row(partition)
            .iter()
            .any(|&member| !contains(before, member))
    };
    let moving: Vec<usize> = (0..table.partitions()).filter(is_moving).collect();
    if moving.is_empty() {
        return;
    }

    let mut search = TradeSearch {
        takeovers: Takeovers::new(table, requirements.shares.len()),
        current,
        table,
        requirements,
        moving,
        random: Random::new(seed),
        tries: 0,
    };
    for _ in 0..MAX_ROUNDS {
        let tries_before = search.tries;
        for partition in 0..search.table.partitions() {
            search.improve(partition);
        }
        if search.tries == tries_before {
            return;
        }
    }
}

struct TradeSearch<'a> {
    current: &'a Table,
    table: &'a mut Table,
    requirements: &'a Requirements,
    /// The partitions that have a member in `table` that they lack in `current`.
    moving: Vec<usize>,
    takeovers: Takeovers,
    random: Random,
    tries: usize,
}

/// One row's side of a trade.
struct RowChange {
    partition: usize,
    old: Row,
    new: Row,
}

impl TradeSearch<'_> {
    fn improve(&mut self, partition: usize) {
        for _ in 0..MAX_TRIES_PER_ROW {
            if self.tries == MAX_TRIES || !self.takeovers.is_near_limit(self.table.row(partition)) {
                return;
            }
            self.tries += 1;

            if let Some(trade) = self.random_trade(partition)
                && !self.adds_changes(&trade)
            {
                self.apply_if_better(&trade);
            }
        }
    }

    /// Draws a trade for a partition. `None` if it would leave either row badly spread.
    fn random_trade(&mut self, partition: usize) -> Option<[RowChange; 2]> {
        // One of the two must be moving, or the trade would add moves.
        let other = if self.random.below(2) == 0 {
            self.moving[self.random.below(self.moving.len())]
        } else {
            self.random.below(self.table.partitions())
        };
        let row = self.table.row(partition);

        // Either primary for primary, or the successor for any member but the primary.
        let (position, other_position) = if self.random.below(2) == 0 {
            (0, 0)
        } else {
            (1, 1 + self.random.below(row.len() - 1))
        };
        let given = row[position];
        let taken = self.table.row(other)[other_position];
        Some([
            self.replacing(partition, position, taken)?,
            self.replacing(other, other_position, given)?,
        ])
    }

    fn replacing(&self, partition: usize, position: usize, member: MemberId) -> Option<RowChange> {
        let row = self.table.row(partition);
        let spread = self.requirements.spread_of(partition);
        if !spread.allows_swap(row, row[position], member) {
            return None;
        }

        let old = Row::from(row);
        let mut new = old;
        new[position] = member;
        Some(RowChange {
            partition,
            old,
            new,
        })
    }

    /// Whether a trade makes for more moves, or more changes of primary, from the current table.
    fn adds_changes(&self, trade: &[RowChange; 2]) -> bool {
        let mut added_moves = 0;
        let mut added_primary_changes = 0;
        for change in trade {
            let before = self.current.row(change.partition);
            let moves = |row: &Row| Row::difference(row, before).len() as isize;
            let primary_changes = |row: &Row| isize::from(row.first() != before.first());
            added_moves += moves(&change.new) - moves(&change.old);
            added_primary_changes += primary_changes(&change.new) - primary_changes(&change.old);
        }
        added_moves > 0 || added_primary_changes > 0
    }

    fn apply_if_better(&mut self, [ours, theirs]: &[RowChange; 2]) {
        let takeovers = &mut self.takeovers;
        let old_cost = takeovers.remove(&ours.old) + takeovers.remove(&theirs.old);
        let new_cost = takeovers.add(&ours.new) + takeovers.add(&theirs.new);

        if new_cost < old_cost {
            self.table.set_row(ours.partition, &ours.new);
            self.table.set_row(theirs.partition, &theirs.new);
        } else {
            takeovers.remove(&ours.new);
            takeovers.remove(&theirs.new);
            takeovers.add(&ours.old);
            takeovers.add(&theirs.old);
        }
    }
}

/// How many partitions each successor would take over from each primary.
struct Takeovers {
    limits: TakeoverLimits,
    /// By primary and successor. It is only ever looked up, so its order cannot matter.
    counts: HashMap<[MemberId; 2], u32>,
}

impl Takeovers {
    fn new(table: &Table, members: usize) -> Self {
        let mut takeovers = Self {
            limits: TakeoverLimits::new(table, members),
            counts: HashMap::new(),
        };
        for row in table.rows() {
            *takeovers.count(row) += 1;
        }
        takeovers
    }

    fn count(&mut self, row: &[MemberId]) -> &mut u32 {
        self.counts.entry([row[0], row[1]]).or_default()
    }

    /// Aiming a little under the limit leaves room for later steps, which have less freedom.
    fn is_near_limit(&mut self, row: &[MemberId]) -> bool {
        let limit = self.limits.limit(row[0], row[1]);
        let margin = (limit - MIN_TAKEOVER_LIMIT) / 3;
        *self.count(row) > limit - margin
    }

    /// Counts a row, and returns what it costs.
    fn add(&mut self, row: &[MemberId]) -> f64 {
        let limit = self.limits.limit(row[0], row[1]);
        let count = self.count(row);
        *count += 1;
        marginal_cost(*count, limit)
    }

    /// Stops counting a row, and returns what it cost.
    fn remove(&mut self, row: &[MemberId]) -> f64 {
        let limit = self.limits.limit(row[0], row[1]);
        let count = self.count(row);
        let cost = marginal_cost(*count, limit);
        *count -= 1;
        cost
    }
}

/// What the last of `count` rows with one primary and successor costs.
fn marginal_cost(count: u32, limit: u32) -> f64 {
    let fullness = f64::from(count) / f64::from(limit);
    let penalty = if count > limit {
        OVER_LIMIT_PENALTY
    } else {
        0.0
    };
    fullness * fullness + penalty
}
