//! Walks from the current table toward a target, as far as the limits allow.

use super::random::Scatter;
use super::{Spec, State, handoff::Stages, ledger::Ledger, seats::Seats};
use crate::ring::table::{has, promote, same_members, same_roles};
use crate::ring::{MemberId, Row, Table};

pub struct Walk {
    pub table: Table,
    pub ledger: Ledger,
}

/// Which partitions get the budget first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    Short,
    Crowded,
    Draining,
    Uneven,
}

struct Pacer<'a> {
    walk: Walk,
    target: &'a Table,
    seats: &'a Seats,
    current: &'a Table,
    stages: Option<&'a Stages<'a>>,
}

/// `siblings` is above 1 while the table is being divided.
pub fn walk(
    current: &Table,
    target: &Table,
    seats: &Seats,
    ledger: Ledger,
    stages: Option<&Stages<'_>>,
    siblings: usize,
    spec: &Spec,
) -> Walk {
    let mut pacer = Pacer {
        walk: Walk {
            table: current.clone(),
            ledger,
        },
        target,
        seats,
        current,
        stages,
    };
    let differing = current.differences(target);
    // Scattered, so that each member ramps up or down evenly.
    let differing: Vec<usize> = Scatter::once(differing.len())
        .map(|at| differing[at])
        .collect();
    differing
        .iter()
        .for_each(|&partition| pacer.repair(partition));

    if !pacer.walk.ledger.closed {
        // The next target is worked out from first siblings, so they go first and it soon stops changing.
        let mut queue: Vec<((bool, Need), usize)> = differing
            .iter()
            .map(|&at| ((at % siblings != 0, pacer.need(at)), at))
            .collect();
        queue.sort_by_key(|&(rank, _)| rank);
        for &((_, need), partition) in &queue {
            if !spec.rolling || need != Need::Uneven {
                while pacer.move_one(partition) {}
            }
        }
        // A later step may choose other moves, and so other primaries. Until then, only a row that moves changes its own.
        let last = differing
            .iter()
            .all(|&at| same_members(pacer.walk.table.row(at), pacer.target.row(at)));
        for &(_, partition) in &queue {
            if !spec.rolling && (last || pacer.walk.table.row(partition) != current.row(partition))
            {
                pacer.change_primary(partition);
            }
        }
    }

    // The order after the primary costs nothing, but alone it is worth a new version only at the end of the walk.
    let arrived = !pacer.walk.ledger.closed
        && !spec.rolling
        && differing.iter().all(|&at| pacer.has_arrived(at));
    for &partition in &differing {
        if arrived
            || (pacer.has_arrived(partition)
                && pacer.walk.table.row(partition) != current.row(partition))
        {
            pacer.walk.table.set_row(partition, target.row(partition));
        }
    }
    pacer.walk
}

impl Pacer<'_> {
    fn allows(&self, partition: usize, row: &[MemberId]) -> bool {
        self.stages
            .is_none_or(|stages| stages.allows(partition, self.current.row(partition), row))
    }

    fn has_arrived(&self, partition: usize) -> bool {
        same_roles(self.walk.table.row(partition), self.target.row(partition))
    }

    fn need(&self, partition: usize) -> Need {
        let (row, goal) = (self.walk.table.row(partition), self.target.row(partition));
        if row.len() < goal.len() {
            Need::Short
        } else if row.len() == goal.len() && self.seats.crowding(row) > self.seats.crowding(goal) {
            Need::Crowded
        } else if row
            .iter()
            .any(|&member| usize::from(member) >= self.seats.active)
        {
            Need::Draining
        } else {
            Need::Uneven
        }
    }

    /// Replaces or drops the members that are gone, whatever the limits.
    fn repair(&mut self, partition: usize) {
        let (before, goal) = (self.walk.table.row(partition), self.target.row(partition));
        let mut row: Row = before
            .iter()
            .copied()
            .filter(|&member| self.seats.state(member) != State::Gone)
            .collect();
        let lost = before.len() - row.len();
        if lost == 0 {
            return;
        }
        let primary_lost = row.first() != before.first();
        for _ in 0..lost.min(goal.len().saturating_sub(row.len())) {
            let rank = |&member: &MemberId| {
                let crowding = self.seats.crowding(&swapped(&row, None, Some(member)));
                (
                    crowding,
                    self.seats.state(member) != State::Up,
                    member != goal[0],
                )
            };
            let Some(arriving) = Row::difference(goal, &row).iter().copied().min_by_key(rank)
            else {
                break;
            };
            row.push(arriving);
        }
        if primary_lost {
            promote(&mut row, goal[0]);
        }
        if self.allows(partition, &row) {
            Row::difference(&row, before)
                .iter()
                .for_each(|&member| self.walk.ledger.moves.spend(partition, Some(member)));
            self.walk.table.set_row(partition, &row);
        }
    }

    /// Makes the best move that is allowed, if there is one.
    fn move_one(&mut self, partition: usize) -> bool {
        let account = &self.walk.ledger.moves;
        if !account.has_room(partition) {
            return false;
        }
        let (row, goal) = (self.walk.table.row(partition), self.target.row(partition));
        let down = |member: MemberId| self.seats.state(member) != State::Up;
        let degraded = row.iter().any(|&member| down(member));
        let (leaving, arriving) = (Row::difference(row, goal), Row::difference(goal, row));
        let may_leave: Row = leaving
            .iter()
            .copied()
            .filter(|&member| !degraded || down(member))
            .collect();
        let may_arrive: Row = arriving
            .iter()
            .copied()
            .filter(|&member| !down(member) && account.has_room_at(member))
            .collect();
        let (short, long) = (row.len() < goal.len(), row.len() > goal.len());
        let froms = may_leave
            .iter()
            .copied()
            .map(Some)
            .chain(short.then_some(None));
        let tos = may_arrive
            .iter()
            .copied()
            .map(Some)
            .chain(long.then_some(None));

        let worst = self.seats.crowding(row).max(self.seats.crowding(goal));
        let rank = |(from, to): (Option<MemberId>, Option<MemberId>)| {
            let after = swapped(row, from, to);
            let crowding = self.seats.crowding(&after);
            // A row grows before it swaps, and swaps before it shrinks. A primary leaves once its successor is there.
            let stopgap = from.is_some() && from == row.first().copied() && !has(&after, goal[0]);
            (
                crowding > worst,
                from.is_some(),
                to.is_none(),
                crowding,
                stopgap,
                to != Some(goal[0]),
            )
        };
        let moves = froms.flat_map(|from| tos.clone().map(move |to| (from, to)));
        let Some(((worsens, ..), (from, to))) = moves.map(|pair| (rank(pair), pair)).min() else {
            return false;
        };
        // A better move is worth waiting for. Where members drain, there may be none at all.
        if worsens && may_leave.len() + may_arrive.len() < leaving.len() + arriving.len() {
            return false;
        }

        let mut after = swapped(row, from, to);
        if from == row.first().copied() {
            promote(&mut after, goal[0]);
        }
        if !self.allows(partition, &after) {
            return false;
        }
        self.walk.table.set_row(partition, &after);
        self.walk.ledger.moves.spend(partition, to);
        true
    }

    fn change_primary(&mut self, partition: usize) {
        let (mut row, account) = (
            Row::from(self.walk.table.row(partition)),
            &self.walk.ledger.primaries,
        );
        let lead = self.target.row(partition)[0];
        let ready = has(&row, lead) && row[0] != lead && self.seats.state(lead) == State::Up;
        promote(&mut row, lead);
        if ready
            && account.has_room(partition)
            && account.has_room_at(lead)
            && self.allows(partition, &row)
        {
            self.walk.table.set_row(partition, &row);
            self.walk.ledger.primaries.spend(partition, Some(lead));
        }
    }
}

fn swapped(row: &[MemberId], leaving: Option<MemberId>, arriving: Option<MemberId>) -> Row {
    row.iter()
        .copied()
        .filter(|&member| Some(member) != leaving)
        .chain(arriving)
        .collect()
}
