//! Splits and merges partitions. Neither moves a key.
//!
//! A split gives each part its partition's row, so it can be made at once. A merge has to wait
//! until the pacer has brought each set of *siblings*, the partitions that become one, onto the
//! same members.

use crate::plan::model::finding::Finding;
use crate::ring::Table;
use crate::ring::layout::{Step, Usage};
use crate::ring::table::same_roles;

/// Splits to `wanted` partitions, or merges if all siblings agree. `history` follows its
/// partitions. The result has room for `replicas` members a row.
pub fn toward(table: Table, history: &mut [Step], wanted: usize, replicas: usize) -> Table {
    let stored = table.partitions();
    let usages = history
        .iter_mut()
        .flat_map(|step| [&mut step.moves, &mut step.primaries]);

    if wanted > stored {
        let factor = wanted / stored;
        for usage in usages {
            split_usage(usage, factor as u32);
        }
        table.resampled(wanted, replicas, |partition| partition / factor)
    } else if wanted < stored && sets_apart(&table, stored / wanted) == 0 {
        let factor = stored / wanted;
        for usage in usages {
            merge_usage(usage, factor as u32);
        }
        table.resampled(wanted, replicas, |partition| partition * factor)
    } else {
        table.with_width(replicas)
    }
}

pub fn merge_progress(table: &Table, siblings: usize) -> Finding {
    Finding::Merging {
        partitions: table.partitions() / siblings,
        apart: sets_apart(table, siblings),
    }
}

/// How many sets of siblings differ in their members or their primary.
fn sets_apart(table: &Table, siblings: usize) -> usize {
    let is_apart = |&first: &usize| {
        let mut others = first + 1..first + siblings;
        others.any(|other| !same_roles(table.row(first), table.row(other)))
    };
    let first_siblings = (0..table.partitions()).step_by(siblings);
    first_siblings.filter(is_apart).count()
}

/// Each part has spent what its partition has.
fn split_usage(usage: &mut Usage, factor: u32) {
    let parts = |&partition: &u32| partition * factor..(partition + 1) * factor;
    usage.partitions = usage.partitions.iter().flat_map(parts).collect();
    usage.partitions.sort_unstable();

    for arrivals in usage.arrivals.values_mut() {
        *arrivals = arrivals.saturating_mul(factor);
    }
}

/// A merged partition has spent what its busiest part has.
fn merge_usage(usage: &mut Usage, factor: u32) {
    let are_siblings = |left: &u32, right: &u32| left / factor == right / factor;
    let mut merged = Vec::new();
    for siblings in usage.partitions.chunk_by(are_siblings) {
        let changes_per_part = siblings.chunk_by(u32::eq).map(<[u32]>::len);
        let most_changes = changes_per_part.max().unwrap_or(0);
        merged.extend(std::iter::repeat_n(siblings[0] / factor, most_changes));
    }
    usage.partitions = merged;
}
