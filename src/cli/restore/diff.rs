//! Compares two tables that may differ in their members and their number of partitions.

use crate::ring::table::same_members;
use crate::ring::write_modes::WriteModes;
use crate::ring::{Layout, MemberId};
use std::ops::Range;

/// From the least change to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RowChange {
    None,
    OnlyPrimary,
    Members,
}

/// For each partition of `new`, the most that changes for any of its keys.
pub fn row_changes(old: &Layout, new: &Layout) -> Vec<RowChange> {
    // All of the members that `new` lacks get one id, which none of its rows has.
    let absent = new.members.len();
    let new_ids: Vec<MemberId> = old
        .members
        .iter()
        .map(|member| new.index_of(&member.name).unwrap_or(absent) as MemberId)
        .collect();
    let old_table = old.table.renumbered(&new_ids);

    let change_of = |(partition, new_row)| {
        overlapping(partition, new.table.partitions(), old_table.partitions())
            .map(|old_partition| row_change(old_table.row(old_partition), new_row))
            .max()
            .unwrap_or(RowChange::Members)
    };
    new.table.rows().enumerate().map(change_of).collect()
}

fn row_change(old: &[MemberId], new: &[MemberId]) -> RowChange {
    if old == new {
        RowChange::None
    } else if !same_members(new, old) {
        RowChange::Members
    } else if old.first() != new.first() {
        RowChange::OnlyPrimary
    } else {
        RowChange::None
    }
}

/// Whether any key of a partition of `new` has another `write` in `old`, so that other members
/// have its writes.
pub fn has_other_write(old: &Layout, new: &Layout, partition: usize) -> bool {
    let Some(old_writes) = write_modes(old) else {
        return write_modes(new).is_some();
    };
    // A table that names none is given the spec's.
    let new_write = write_modes(new).map_or(old_writes.wanted, |writes| writes.of(partition));
    overlapping(partition, new.table.partitions(), old.table.partitions())
        .any(|old_partition| old_writes.of(old_partition) != new_write)
}

fn write_modes(layout: &Layout) -> Option<&WriteModes> {
    layout.handoffs.as_ref()?.writes.as_ref()
}

/// The partitions of a table of `other_count` that share keys with one of a table of `count`.
pub fn overlapping(partition: usize, count: usize, other_count: usize) -> Range<usize> {
    let first = partition * other_count / count;
    let end = ((partition + 1) * other_count).div_ceil(count);
    first..end
}

/// The names of the members that `layout` has, and `other` lacks.
pub fn members_only_in<'a>(layout: &'a Layout, other: &Layout) -> Vec<&'a str> {
    let names = layout.members.iter().map(|member| member.name.as_str());
    names.filter(|name| other.member(name).is_none()).collect()
}
