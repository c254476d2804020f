//! Changes the current table toward the target, as far as the budget allows.
//!
//! The target is not stored, but worked out again at each step. That adds no moves, because the
//! moves that are left are still the fewest.

use super::budget::MoveBudget;
use super::handoffs::HandoffTracker;
use super::next_move::{best_move, hurried_repair, repair_without_shrinking, repaired_row};
use crate::plan::model::member_index::MemberIndex;
use crate::plan::model::random::StridedOrder;
use crate::plan::model::traffic::Traffic;
use crate::ring::table::{contains, promote, same_members, same_roles};
use crate::ring::{MemberId, Row, Table};

pub struct Pacer<'a> {
    pub current: &'a Table,
    pub target: &'a Table,
    /// The result so far. It starts as a copy of `current`.
    pub table: Table,
    pub members: &'a MemberIndex,
    pub budget: &'a mut MoveBudget,
    pub handoffs: Option<&'a HandoffTracker<'a>>,
    /// How many partitions will merge into each one.
    pub siblings: usize,
    pub replicas: usize,
    /// A rollout is under way, so changes that only even out shares wait.
    pub rolling: bool,
    /// Present if the target is there to level it.
    pub traffic: Option<&'a Traffic>,
}

/// Why a partition has to move. Those that are listed first get the budget first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum MovePriority {
    TooFewReplicas,
    Crowded,
    DrainingMember,
    HotReads,
    UnevenShares,
}

struct QueuedPartition {
    partition: usize,
    is_later_sibling: bool,
    priority: MovePriority,
}

impl Pacer<'_> {
    pub fn run(mut self) -> Table {
        // The order is scattered, so that each member ramps up or down evenly.
        let in_order = self.current.differences(self.target);
        let differing: Vec<usize> = StridedOrder::indices(in_order.len())
            .map(|index| in_order[index])
            .collect();

        for &partition in &differing {
            self.repair(partition);
        }
        if !self.budget.repairs_only {
            let queue = self.queue(&differing);
            self.move_replicas(&queue);
            if !self.rolling {
                self.change_primaries(&queue);
            }
        }
        self.reorder_rows(&differing);
        self.table
    }

    /// Replaces or drops the members that are gone. That ignores the limits.
    fn repair(&mut self, partition: usize) {
        let row = self.table.row(partition);
        let Some(mut repaired) = repaired_row(row, self.target.row(partition), self.members) else {
            return;
        };
        self.keep_reachable(partition, &mut repaired);
        if let Some(handoffs) = self.handoffs {
            let can_gain = |member| handoffs.can_gain(member);
            repaired = hurried_repair(partition, row, repaired, self.members, can_gain);
            if !handoffs.allows(partition, &repaired) {
                repaired = repair_without_shrinking(row, repaired, self.members);
            }
        }
        if same_members(row, &repaired) || !self.handoffs_allow(partition, &repaired) {
            return;
        }

        for &arriving in Row::difference(&repaired, row).iter() {
            self.budget.charge_repair(partition, arriving);
        }
        self.table.set_row(partition, &repaired);
    }

    /// The target may have only members that are down for a partition. A repair then gives it to
    /// one that is up instead, and a later move corrects that.
    fn keep_reachable(&self, partition: usize, repaired: &mut Row) {
        let members = self.members;
        if repaired.iter().any(|&member| members.is_up(member)) {
            return;
        }
        let row = self.table.row(partition);
        let Some(arrival) = repaired.iter().position(|&member| !contains(row, member)) else {
            return;
        };
        let mut in_turn = members.active_in_turn(partition);
        if let Some(member) = in_turn.find(|&member| members.is_up(member)) {
            repaired[arrival] = member;
        }
    }

    /// The partitions, in the order in which they get the budget.
    fn queue(&self, partitions: &[usize]) -> Vec<QueuedPartition> {
        let queued = |&partition: &usize| QueuedPartition {
            partition,
            is_later_sibling: partition % self.siblings != 0,
            priority: self.priority_of(partition),
        };
        let mut queue: Vec<QueuedPartition> = partitions.iter().map(queued).collect();

        if let Some(traffic) = self.traffic {
            let requests = |queued: &QueuedPartition| traffic.of(queued.partition);
            queue.sort_by(|left, right| requests(right).total_cmp(&requests(left)));
        }
        // The next target is worked out from first siblings. They go first, so that it soon stops
        // changing.
        queue.sort_by_key(|queued| (queued.is_later_sibling, queued.priority));
        queue
    }

    fn priority_of(&self, partition: usize) -> MovePriority {
        let row = self.table.row(partition);
        let target = self.target.row(partition);
        let members = self.members;

        if row.len() < target.len().min(self.replicas) {
            MovePriority::TooFewReplicas
        } else if row.len() == target.len() && members.crowding(row) > members.crowding(target) {
            MovePriority::Crowded
        } else if row.iter().any(|&member| !members.is_active(member)) {
            MovePriority::DrainingMember
        } else if row.len() < target.len() {
            MovePriority::HotReads
        } else {
            MovePriority::UnevenShares
        }
    }

    fn move_replicas(&mut self, queue: &[QueuedPartition]) {
        for queued in queue {
            let waits_for_rollout = self.rolling && queued.priority == MovePriority::UnevenShares;
            if !waits_for_rollout {
                self.move_while_allowed(queued.partition);
            }
        }
    }

    fn move_while_allowed(&mut self, partition: usize) {
        let target = self.target.row(partition);
        while self.budget.moves.has_room(partition) {
            let row = self.table.row(partition);
            let Some(next) = best_move(row, target, self.members, &self.budget.moves) else {
                return;
            };
            let moved = next.apply(row, target[0]);
            if !self.handoffs_allow(partition, &moved) {
                return;
            }
            self.table.set_row(partition, &moved);
            self.budget.moves.spend(partition, next.arriving);
        }
    }

    /// A later step may choose other moves, and so other primaries. So until every move is made,
    /// only a row that moved in this step changes its primary. To level traffic, though, a change
    /// of primary is the cheapest step, and does not wait.
    fn change_primaries(&mut self, queue: &[QueuedPartition]) {
        let partitions = queue.iter().map(|queued| queued.partition);
        let all_moves_made = partitions
            .clone()
            .all(|partition| same_members(self.table.row(partition), self.target.row(partition)));
        for partition in partitions {
            if all_moves_made || self.traffic.is_some() || self.has_changed(partition) {
                self.change_primary(partition);
            }
        }
    }

    fn change_primary(&mut self, partition: usize) {
        let primary = self.target.row(partition)[0];
        let row = self.table.row(partition);
        let is_ready = contains(row, primary) && row[0] != primary && self.members.is_up(primary);
        let allowance = &self.budget.primaries;
        if !is_ready || !allowance.has_room(partition) || !allowance.has_room_at(primary) {
            return;
        }

        let mut promoted = Row::from(row);
        promote(&mut promoted, primary);
        if self.handoffs_allow(partition, &promoted) {
            self.table.set_row(partition, &promoted);
            self.budget.primaries.spend(partition, Some(primary));
        }
    }

    /// Gives rows the target's order after the primary. That costs nothing, but by itself it is
    /// worth a new version only in the last step.
    fn reorder_rows(&mut self, partitions: &[usize]) {
        let is_last_step = !self.budget.repairs_only
            && !self.rolling
            && partitions
                .iter()
                .all(|&partition| self.has_target_roles(partition));

        for &partition in partitions {
            if is_last_step || (self.has_target_roles(partition) && self.has_changed(partition)) {
                self.table.set_row(partition, self.target.row(partition));
            }
        }
    }

    fn handoffs_allow(&self, partition: usize, new_row: &[MemberId]) -> bool {
        self.handoffs
            .is_none_or(|handoffs| handoffs.allows(partition, new_row))
    }

    /// Whether this step has changed a row.
    fn has_changed(&self, partition: usize) -> bool {
        self.table.row(partition) != self.current.row(partition)
    }

    /// Whether a row has the target's members and the target's primary.
    fn has_target_roles(&self, partition: usize) -> bool {
        same_roles(self.table.row(partition), self.target.row(partition))
    }
}
