//! Each partition's members, primary first.

use super::MAX_REPLICAS;
use std::ops::{Deref, DerefMut};

/// An index into a list of members.
pub type MemberId = u16;

/// Pads a short row on the right.
pub const VACANT: MemberId = MemberId::MAX;

#[derive(Clone, Debug, Default)]
pub struct Table {
    partitions: usize,
    width: usize,
    cells: Vec<MemberId>,
}

impl Table {
    /// A table of empty rows, each with room for `width` members.
    pub fn new(partitions: usize, width: usize) -> Self {
        Self {
            partitions,
            width,
            cells: vec![VACANT; partitions * width],
        }
    }

    pub(super) fn from_cells(partitions: usize, width: usize, cells: Vec<MemberId>) -> Self {
        Self {
            partitions,
            width,
            cells,
        }
    }

    pub fn partitions(&self) -> usize {
        self.partitions
    }

    pub fn width(&self) -> usize {
        self.width
    }

    #[inline]
    pub fn row(&self, partition: usize) -> &[MemberId] {
        let mut row = &self.cells[partition * self.width..][..self.width];
        while let [rest @ .., VACANT] = row {
            row = rest;
        }
        row
    }

    #[inline]
    pub fn row_mut(&mut self, partition: usize) -> &mut [MemberId] {
        let length = self.row(partition).len();
        &mut self.cells[partition * self.width..][..length]
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[MemberId]> + Clone {
        (0..self.partitions).map(|partition| self.row(partition))
    }

    #[inline]
    pub fn set_row(&mut self, partition: usize, row: &[MemberId]) {
        for (at, cell) in self.cells[partition * self.width..][..self.width]
            .iter_mut()
            .enumerate()
        {
            *cell = row.get(at).copied().unwrap_or(VACANT);
        }
    }

    /// The partitions whose rows differ from `other`'s, in members or in order.
    pub fn differences(&self, other: &Self) -> Vec<usize> {
        if self.width != other.width || self.width == 0 {
            return (0..self.partitions)
                .filter(|&at| self.row(at) != other.row(at))
                .collect();
        }
        // Most of a table is unchanged, and whole blocks compare many times faster than rows.
        const BLOCK: usize = 16;
        let blocks = self
            .cells
            .chunks(BLOCK * self.width)
            .zip(other.cells.chunks(BLOCK * self.width))
            .enumerate();
        let rows = blocks
            .filter(|(_, (a, b))| a != b)
            .flat_map(|(at, _)| at * BLOCK..self.partitions.min((at + 1) * BLOCK));
        rows.filter(|&at| self.row(at).iter().ne(other.row(at)))
            .collect()
    }

    /// The same table under other member ids.
    pub fn renumbered(&self, ids: &[MemberId]) -> Self {
        let cells = self
            .cells
            .iter()
            .map(|&cell| ids.get(usize::from(cell)).copied().unwrap_or(VACANT))
            .collect();
        Self { cells, ..*self }
    }

    /// A table whose row `p` is this one's row `source(p)`, with room for at least `width` members.
    pub fn resampled(
        &self,
        partitions: usize,
        width: usize,
        source: impl Fn(usize) -> usize,
    ) -> Self {
        let mut table = Self::new(partitions, width.max(self.width));
        for partition in 0..partitions {
            table.set_row(partition, self.row(source(partition)));
        }
        table
    }

    /// The same table, with room for at least `width` members a row.
    pub fn widened(self, width: usize) -> Self {
        if width > self.width {
            self.resampled(self.partitions, width, |partition| partition)
        } else {
            self
        }
    }

    /// How many replicas each of `members` holds.
    pub fn replica_counts(&self, members: usize) -> Vec<u32> {
        count(members, self.cells.iter().copied())
    }

    /// How many partitions each of `members` leads.
    pub fn primary_counts(&self, members: usize) -> Vec<u32> {
        count(
            members,
            self.cells.iter().copied().step_by(self.width.max(1)),
        )
    }
}

/// How often each id below `members` occurs.
pub fn count(members: usize, ids: impl Iterator<Item = MemberId>) -> Vec<u32> {
    let mut counts = vec![0; members];
    for id in ids {
        if let Some(count) = counts.get_mut(usize::from(id)) {
            *count += 1;
        }
    }
    counts
}

pub fn has_duplicate(row: &[MemberId]) -> bool {
    (1..row.len()).any(|at| has(&row[..at], row[at]))
}

/// Whether two rows have the same members, in any order.
pub fn same_members(row: &[MemberId], other: &[MemberId]) -> bool {
    row.len() == other.len() && row.iter().all(|&member| has(other, member))
}

/// Whether two rows have the same members and the same primary.
pub fn same_roles(row: &[MemberId], other: &[MemberId]) -> bool {
    row.first() == other.first() && same_members(row, other)
}

/// `contains`, without the set-up for long slices that dominates on rows this short.
#[inline]
pub fn has(row: &[MemberId], member: MemberId) -> bool {
    row.iter().copied().any(|held| held == member)
}

impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        self.partitions == other.partitions
            && if self.width == other.width {
                self.cells == other.cells
            } else {
                self.rows().eq(other.rows())
            }
    }
}

/// One row, on the stack.
#[derive(Clone, Copy, Debug, Default)]
pub struct Row {
    length: usize,
    members: [MemberId; MAX_REPLICAS],
}

impl Row {
    #[inline]
    pub fn push(&mut self, member: MemberId) {
        self.members[self.length] = member;
        self.length += 1;
    }

    pub fn clear(&mut self) {
        self.length = 0;
    }

    /// The members of `row` that `other` lacks.
    pub fn difference(row: &[MemberId], other: &[MemberId]) -> Self {
        row.iter()
            .copied()
            .filter(|&member| !has(other, member))
            .collect()
    }
}

/// Brings `member` to the front of `row`, and keeps the order of the rest.
pub fn promote(row: &mut [MemberId], member: MemberId) {
    if let Some(at) = row.iter().position(|&held| held == member) {
        for to in (0..at).rev() {
            row.swap(to, to + 1);
        }
    }
}

impl FromIterator<MemberId> for Row {
    fn from_iter<I: IntoIterator<Item = MemberId>>(members: I) -> Self {
        let mut row = Self::default();
        members.into_iter().for_each(|member| row.push(member));
        row
    }
}

impl From<&[MemberId]> for Row {
    fn from(members: &[MemberId]) -> Self {
        members.iter().copied().collect()
    }
}

impl Deref for Row {
    type Target = [MemberId];

    #[inline]
    fn deref(&self) -> &[MemberId] {
        &self.members[..self.length]
    }
}

impl DerefMut for Row {
    fn deref_mut(&mut self) -> &mut [MemberId] {
        &mut self.members[..self.length]
    }
}
