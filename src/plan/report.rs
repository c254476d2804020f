//! What a step did and what is left, as figures. The words are added by those who show them.

use super::ledger::Account;
use super::{State, pace::Walk, seats::Seats, strategy::Target};
use crate::ring::{MemberId, Millis, Row, Table};
use serde::Serialize;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    /// By name.
    pub members: Vec<MemberReport>,
    /// In this step, repairs included.
    pub moves: usize,
    pub repairs: usize,
    pub primary_changes: usize,
    pub moves_left: usize,
    pub primary_changes_left: usize,
    pub handoffs_open: usize,
    /// When planning again could get further, if only time is lacking.
    pub next_step_at: Option<Millis>,
    /// The least time that the limits let the rest take.
    pub time_left: Millis,
    pub findings: Vec<Finding>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct MemberReport {
    pub name: String,
    pub domain: Vec<String>,
    pub weight: f64,
    pub state: State,
    /// After this step.
    pub replicas: u32,
    pub primaries: u32,
    pub due: f64,
    pub due_by_weight: f64,
    pub gained: u32,
    pub lost: u32,
}

/// Why the table is not simply what the spec and the weights ask for.
#[derive(Clone, Debug, PartialEq)]
pub enum Finding {
    NoMembers,
    AllWeightsZero,
    TooFewMembers {
        members: usize,
        replicas: usize,
    },
    /// `member` is the one that is furthest over its weight.
    SpreadDecides {
        members: usize,
        member: String,
        share: f64,
        by_weight: f64,
    },
    SpreadEased {
        partitions: usize,
    },
    TooCoarse {
        percent: f64,
        suggested: Option<usize>,
    },
    PartitionsDoNotFit {
        wanted: usize,
        stored: usize,
    },
    ResizeWithHandoff {
        stored: usize,
    },
    Merging {
        partitions: usize,
        apart: usize,
    },
}

/// What is left of one kind of change.
struct Backlog {
    total: usize,
    per_partition: usize,
    per_member: Vec<usize>,
}

impl Backlog {
    fn intervals(&self, account: &Account) -> usize {
        let busiest = self.per_member.iter().max().copied().unwrap_or(0);
        let by_partition = self
            .per_partition
            .div_ceil(account.max_per_partition.into());
        self.total
            .div_ceil(account.max_total)
            .max(by_partition)
            .max(busiest.div_ceil(account.max_per_member))
    }
}

fn differing<'a>(
    a: &'a Table,
    b: &'a Table,
) -> impl Iterator<Item = (&'a [MemberId], &'a [MemberId])> {
    a.differences(b)
        .into_iter()
        .map(|partition| (a.row(partition), b.row(partition)))
}

impl Report {
    pub(super) fn new(
        before: &Table,
        walk: &Walk,
        target: &Target,
        seats: &Seats,
        wake: Option<Millis>,
        findings: Vec<Finding>,
    ) -> Self {
        let count = seats.members.len();
        let backlog = || Backlog {
            total: 0,
            per_partition: 0,
            per_member: vec![0; count],
        };
        let (mut moves, mut primaries) = (backlog(), backlog());
        for (row, goal) in differing(&walk.table, &target.table) {
            let arriving = Row::difference(goal, row);
            let changes = arriving.len() + row.len().saturating_sub(goal.len());
            moves.total += changes;
            moves.per_partition = moves.per_partition.max(changes);
            arriving
                .iter()
                .for_each(|&member| moves.per_member[usize::from(member)] += 1);
            if row
                .first()
                .is_some_and(|lead| *lead != goal[0] && goal.contains(lead))
            {
                primaries.total += 1;
                primaries.per_member[usize::from(goal[0])] += 1;
            }
        }

        let mut lost = vec![0; count];
        let mut report = Self {
            findings,
            ..Self::default()
        };
        for (old, new) in differing(before, &walk.table).filter(|(old, _)| !old.is_empty()) {
            let (left, arrived) = (Row::difference(old, new), Row::difference(new, old));
            let gone = left
                .iter()
                .filter(|&&member| seats.state(member) == State::Gone)
                .count();
            report.moves += arrived.len().max(left.len() - gone);
            report.repairs += arrived.len().min(gone);
            report.primary_changes += usize::from(old[0] != new[0] && new.contains(&old[0]));
            left.iter()
                .for_each(|&member| lost[usize::from(member)] += 1);
        }

        let ledger = &walk.ledger;
        let (had, held) = (
            before.replica_counts(count),
            walk.table.replica_counts(count),
        );
        let leads = walk.table.primary_counts(count);
        let member = |seat: usize| {
            let member = &seats.members[seat];
            MemberReport {
                name: member.name.clone(),
                domain: member.domain.clone(),
                weight: member.weight,
                state: seats.states[seat],
                replicas: held[seat],
                primaries: leads[seat],
                due: target.shares.get(seat).copied().unwrap_or(0.0),
                due_by_weight: target.by_weight.get(seat).copied().unwrap_or(0.0),
                gained: held[seat] + lost[seat] - had[seat],
                lost: lost[seat],
            }
        };

        let unfinished = moves.total + primaries.total > 0;
        let next_step_at = ledger
            .next_room()
            .filter(|_| unfinished)
            .into_iter()
            .chain(wake)
            .min();
        let intervals = moves
            .intervals(&ledger.moves)
            .max(primaries.intervals(&ledger.primaries)) as Millis;
        let wait = next_step_at.map_or(0, |at| at - ledger.now);
        Self {
            members: seats
                .by_name()
                .iter()
                .map(|&seat| member(seat.into()))
                .collect(),
            moves_left: moves.total,
            primary_changes_left: primaries.total,
            next_step_at,
            time_left: wait + (intervals - 1).max(0) * ledger.interval,
            ..report
        }
    }

    pub fn is_balanced(&self) -> bool {
        let stuck = |f: &Finding| {
            matches!(
                f,
                Finding::Merging { .. } | Finding::NoMembers | Finding::AllWeightsZero
            )
        };
        self.moves_left + self.primary_changes_left + self.handoffs_open == 0
            && !self.findings.iter().any(stuck)
    }
}
