//! Keeps a hot partition off members that are too light for it. A widened row's members get equal
//! parts of its reads, whatever their weights, so a wider row can be a worse one.

use super::loaded_table::LoadedTable;
use crate::ring::{MemberId, Row};

/// The start of `row` that has the lowest peak, and of several the longest.
pub fn best_start<'a>(
    loaded: &LoadedTable<'_>,
    partition: usize,
    row: &'a [MemberId],
) -> &'a [MemberId] {
    let shortest = row.len().min(loaded.model.replicas);
    let starts = (shortest..=row.len()).rev().map(|length| &row[..length]);
    let peak = |start| peak(loaded, partition, start);
    let best = starts.min_by(|left, right| peak(left).total_cmp(&peak(right)));
    best.unwrap_or(row)
}

/// Takes the members that one widened row overloads out of it, where the rest then do better.
pub fn drop_overloaded(loaded: &mut LoadedTable<'_>, aim: f64) {
    let replicas = loaded.model.replicas;
    let widened: Vec<usize> = loaded.table.rows_longer_than(replicas).collect();
    for partition in widened {
        let row = loaded.table.row(partition);
        let peak_before = peak(loaded, partition, row);
        if peak_before <= 1.0 + aim || !loaded.may_change(partition) {
            continue;
        }
        let reordered = heaviest_first(loaded, partition, row);
        let shorter = best_start(loaded, partition, &reordered);
        if peak(loaded, partition, shorter) * (1.0 + aim) < peak_before {
            loaded.set_row(partition, shorter);
        }
    }
}

/// The same members. A heavier extra one trades places with a replica where the spread allows.
fn heaviest_first(loaded: &LoadedTable<'_>, partition: usize, row: &[MemberId]) -> Row {
    let share = |member| loaded.loads.share(member);
    let by_share = |&left: &MemberId, &right: &MemberId| share(right).total_cmp(&share(left));
    let spread = loaded.spread_of(partition);

    let mut row = Row::from(row);
    let (replicas, extras) = row.split_at_mut(loaded.model.replicas);
    extras.sort_by(by_share);
    for position in 0..replicas.len() {
        let light = replicas[position];
        let can_replace = |extra: MemberId| {
            share(extra) > share(light) && spread.allows_swap(replicas, light, extra)
        };
        if let Some(heavy) = extras.iter_mut().find(|extra| can_replace(**extra)) {
            replicas[position] = std::mem::replace(heavy, light);
            extras.sort_by(by_share);
        }
    }
    row
}

/// The most of any member's share that a partition alone would take in `row`.
fn peak(loaded: &LoadedTable<'_>, partition: usize, row: &[MemberId]) -> f64 {
    let mut peak = 0.0;
    loaded.model.parts(partition, row, |member, requests| {
        peak = f64::max(peak, requests / loaded.loads.share(member));
    });
    peak
}
