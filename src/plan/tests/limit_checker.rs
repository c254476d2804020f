//! Checks a history against the pacing rules, from its tables alone.

use super::support::{INTERVAL, rows};
use crate::plan::{Candidate, Spec, State};
use crate::ring::{Layout, Millis};
use std::collections::BTreeSet;
use std::ops::Range;

/// Changes are recorded by *slices* of the key space, so that they compare across resizes. Every
/// number of partitions in a history must divide this.
const SLICES: usize = 96;

#[derive(Default)]
pub struct LimitChecker {
    moves: ChangeLog,
    primaries: ChangeLog,
}

/// One step of a history.
pub struct Step<'a> {
    pub before: &'a Layout,
    pub after: &'a Layout,
    pub members: &'a [Candidate],
    pub spec: &'a Spec,
    pub now: Millis,
}

/// Every change of one kind: moves, or changes of primary.
#[derive(Default)]
struct ChangeLog {
    changes: Vec<Change>,
    /// The partitions in which this step made a change that had to keep to the limits.
    unchecked: Vec<LimitedChange>,
}

struct Change {
    time: Millis,
    slices: Range<usize>,
    arriving: Option<String>,
    /// How many partitions the table had.
    partitions: usize,
}

struct LimitedChange {
    slices: Range<usize>,
    /// The members whose own limit applied.
    arriving: Vec<String>,
}

impl Step<'_> {
    fn state(&self, name: &str) -> State {
        let found = self
            .members
            .iter()
            .find(|candidate| candidate.member.name == name);
        found.map_or(State::Gone, |candidate| candidate.state)
    }

    fn partitions(&self) -> usize {
        self.after.table.partitions()
    }

    fn slices_of(&self, partition: usize) -> Range<usize> {
        partition * SLICES / self.partitions()..(partition + 1) * SLICES / self.partitions()
    }

    fn change(&self, partition: usize, arriving: Option<&str>) -> Change {
        Change {
            time: self.now,
            slices: self.slices_of(partition),
            arriving: arriving.map(str::to_owned),
            partitions: self.partitions(),
        }
    }

    fn limited_change(&self, partition: usize, arriving: &[&str]) -> LimitedChange {
        LimitedChange {
            slices: self.slices_of(partition),
            arriving: arriving.iter().map(|&name| name.to_owned()).collect(),
        }
    }
}

impl LimitChecker {
    pub fn check(&mut self, step: &Step<'_>) {
        let old_rows = rows(step.before);
        let new_rows = rows(step.after);
        if old_rows.len() != new_rows.len() {
            for slice in 0..SLICES {
                assert_eq!(
                    owners(&old_rows, slice),
                    owners(&new_rows, slice),
                    "a resize moved a key"
                );
            }
            return;
        }

        for (partition, (old, new)) in old_rows.iter().zip(&new_rows).enumerate() {
            self.record_moves(step, partition, old, new);
            self.record_primary(step, partition, old, new);
        }
        self.moves.assert_within_limits(step);
        self.primaries.assert_within_limits(step);
    }

    fn record_moves(&mut self, step: &Step<'_>, partition: usize, old: &[&str], new: &[&str]) {
        let arrived = difference(new, old);
        let (gone, left): (Vec<&str>, Vec<&str>) = difference(old, new)
            .into_iter()
            .partition(|name| step.state(name) == State::Gone);

        for index in 0..arrived.len().max(left.len()) {
            let change = step.change(partition, arrived.get(index).copied());
            self.moves.changes.push(change);
        }
        let is_only_repair = left.is_empty() && arrived.len() <= gone.len();
        if !is_only_repair {
            // In a row that was also repaired, any of the arrivals may be the repair.
            let limited = if gone.is_empty() { &arrived[..] } else { &[] };
            self.moves
                .unchecked
                .push(step.limited_change(partition, limited));
        }

        let arrived_not_up = arrived.iter().filter(|name| step.state(name) != State::Up);
        assert!(
            arrived_not_up.count() <= gone.len(),
            "a move to a member that is down"
        );

        let is_down = |name: &&str| step.state(name) == State::Down;
        let is_degraded = new.iter().any(|name| old.contains(name) && is_down(name));
        assert!(
            !is_degraded || left.iter().all(is_down),
            "a live replica left a degraded partition"
        );
    }

    fn record_primary(&mut self, step: &Step<'_>, partition: usize, old: &[&str], new: &[&str]) {
        let primary = new[0];
        if primary != old[0] && new.contains(&old[0]) {
            assert_eq!(step.state(primary), State::Up);
            self.primaries
                .changes
                .push(step.change(partition, Some(primary)));
            self.primaries
                .unchecked
                .push(step.limited_change(partition, &[primary]));
        }
    }
}

impl ChangeLog {
    fn assert_within_limits(&mut self, step: &Step<'_>) {
        let limits = &step.spec.limits;
        let all_replicas = step.partitions() * step.spec.replicas;
        assert!(self.unchecked.is_empty() || !limits.paused);

        let recent = self
            .changes
            .iter()
            .filter(|change| change.time + INTERVAL > step.now);
        // A step from before a resize is held to the limits of its own table, not of this one.
        let same_size = recent
            .clone()
            .filter(|change| change.partitions == step.partitions());

        for limited in self.unchecked.drain(..) {
            assert!(
                same_size.clone().count() <= limits.total.of(all_replicas),
                "maxMoves"
            );

            for slice in limited.slices {
                let in_slice = recent
                    .clone()
                    .filter(|change| change.slices.contains(&slice));
                assert!(
                    in_slice.count() <= limits.per_partition.into(),
                    "maxMovesPerPartition"
                );
            }

            let max_arrivals = limits
                .per_member
                .map_or(usize::MAX, |max| max.of(all_replicas));
            for name in &limited.arriving {
                let arrivals = same_size
                    .clone()
                    .filter(|change| change.arriving.as_ref() == Some(name));
                assert!(arrivals.count() <= max_arrivals, "maxMovesPerMember");
            }
        }
    }
}

/// The primary and all the members of the partition that holds a slice.
fn owners<'a>(rows: &[Vec<&'a str>], slice: usize) -> (&'a str, BTreeSet<&'a str>) {
    let row = &rows[slice * rows.len() / SLICES];
    (row[0], row.iter().copied().collect())
}

fn difference<'a>(row: &[&'a str], other: &[&str]) -> Vec<&'a str> {
    row.iter()
        .copied()
        .filter(|name| !other.contains(name))
        .collect()
}
