//! Counts the changes that are left between a table and its target, and how long they will take.

use crate::plan::pacing::budget::{Allowance, MoveBudget};
use crate::plan::pacing::row_diff::changes_primary;
use crate::ring::{Row, Table};

pub struct Backlog {
    pub moves: ChangesLeft,
    pub primaries: ChangesLeft,
}

/// What is left of one kind of change, counted as each limit counts it.
pub struct ChangesLeft {
    pub total: usize,
    most_in_one_partition: usize,
    arrivals_by_member: Vec<usize>,
}

impl Backlog {
    pub fn between(table: &Table, target: &Table, members: usize) -> Self {
        let mut moves = ChangesLeft::none(members);
        let mut primaries = ChangesLeft::none(members);

        for partition in table.differences(target) {
            let row = table.row(partition);
            let target_row = target.row(partition);
            let arriving = Row::difference(target_row, row);
            let dropped = row.len().saturating_sub(target_row.len());

            let row_moves = arriving.len() + dropped;
            moves.total += row_moves;
            moves.most_in_one_partition = moves.most_in_one_partition.max(row_moves);
            for &member in arriving.iter() {
                moves.arrivals_by_member[usize::from(member)] += 1;
            }

            if changes_primary(row, target_row) {
                primaries.total += 1;
                primaries.arrivals_by_member[usize::from(target_row[0])] += 1;
            }
        }
        Self { moves, primaries }
    }

    pub fn is_empty(&self) -> bool {
        self.moves.total + self.primaries.total == 0
    }

    /// The fewest intervals in which the limits allow all of it.
    pub fn intervals_needed(&self, budget: &MoveBudget) -> usize {
        let for_moves = self.moves.intervals_needed(&budget.moves);
        let for_primaries = self.primaries.intervals_needed(&budget.primaries);
        for_moves.max(for_primaries)
    }
}

impl ChangesLeft {
    fn none(members: usize) -> Self {
        Self {
            total: 0,
            most_in_one_partition: 0,
            arrivals_by_member: vec![0; members],
        }
    }

    fn intervals_needed(&self, allowance: &Allowance) -> usize {
        let most_at_one_member = self.arrivals_by_member.iter().max().copied().unwrap_or(0);
        let max_per_partition = usize::from(allowance.max_per_partition);

        let by_total = self.total.div_ceil(allowance.max_total);
        let by_partition = self.most_in_one_partition.div_ceil(max_per_partition);
        let by_member = most_at_one_member.div_ceil(allowance.max_per_member);
        by_total.max(by_partition).max(by_member)
    }
}
