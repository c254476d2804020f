//! Chooses which partitions give up their spread under `maxOverload`.
//!
//! The choice is greedy, and takes those where easing costs the fewest moves: partitions that are
//! crowded already, then those that have lost a member, then those of members with too much.

use super::row_builder::RowBuilder;
use super::spread::Spread;
use crate::plan::model::random::StridedOrder;
use crate::ring::{MemberId, Table};
use std::cmp::Reverse;

/// How far a row is from the strict spread. Compared field by field.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RowDefects {
    /// Replicas that the strict spread would move.
    crowded: usize,
    /// Replicas that no active member holds.
    missing: usize,
}

/// Marks `count` partitions as eased.
pub fn choose(current: &Table, strict: &Spread, shares: &[f64], count: usize) -> Vec<bool> {
    let ranked = rank_by_defects(current, strict, shares.len());
    let held = current.replica_counts(shares.len());
    let mut excess: Vec<f64> = held
        .iter()
        .zip(shares)
        .map(|(&held, share)| f64::from(held) - share)
        .collect();

    let mut is_eased = vec![false; current.partitions()];
    let mut remaining = count;
    for &(defects, partition) in &ranked {
        if remaining == 0 {
            break;
        }
        if defects.crowded == 0 && defects.missing == 0 {
            let Some(member) = most_overloaded(current.row(partition), &excess) else {
                continue;
            };
            excess[member] -= 1.0;
        }
        is_eased[partition] = true;
        remaining -= 1;
    }

    // Any of the others will do for the rest.
    for &(_, partition) in &ranked {
        if remaining > 0 && !is_eased[partition] {
            is_eased[partition] = true;
            remaining -= 1;
        }
    }
    is_eased
}

/// Every partition, worst first. Ties are in a scattered order.
fn rank_by_defects(current: &Table, strict: &Spread, active: usize) -> Vec<(RowDefects, usize)> {
    let mut builder = RowBuilder::new(strict);
    let mut ranked = Vec::with_capacity(current.partitions());
    for partition in StridedOrder::indices(current.partitions()) {
        let row = current.row(partition);
        builder.restart(row);

        let on_active = row.iter().filter(|&&member| usize::from(member) < active);
        let present = on_active.count().min(strict.replicas);
        let defects = RowDefects {
            crowded: present - builder.row.len(),
            missing: strict.replicas - present,
        };
        ranked.push((defects, partition));
    }
    ranked.sort_by_key(|&(defects, _)| Reverse(defects));
    ranked
}

/// The member of a row that is furthest over its share, if any is over.
fn most_overloaded(row: &[MemberId], excess: &[f64]) -> Option<usize> {
    row.iter()
        .map(|&member| usize::from(member))
        .filter(|&member| excess.get(member).is_some_and(|&excess| excess > 0.0))
        .max_by(|&left, &right| excess[left].total_cmp(&excess[right]))
}
