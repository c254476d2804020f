//! The table, which lists each partition's members.

mod row;

pub use row::{
    MAX_REPLICAS, MemberId, Row, contains, has_duplicate, promote, same_members, same_roles,
};

pub const MAX_PARTITIONS: usize = 1 << 20;
/// A table also lists members that are leaving, so this is well below what a `MemberId` can name.
pub const MAX_MEMBERS: usize = 20_000;

/// Pads a short row on the right.
pub const VACANT: MemberId = MemberId::MAX;

/// One row of members for each partition, primary first.
#[derive(Clone, Debug, Default)]
pub struct Table {
    partitions: usize,
    /// The most members that a row can have.
    width: usize,
    /// The rows, one after another, each padded to `width`.
    cells: Vec<MemberId>,
}

impl Table {
    /// A table of empty rows, each of which can take `width` members.
    pub fn new(partitions: usize, width: usize) -> Self {
        Self::from_cells(partitions, width, vec![VACANT; partitions * width])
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

    /// A partition's members, without the padding.
    #[inline]
    pub fn row(&self, partition: usize) -> &[MemberId] {
        let mut row = self.cells_of(partition);
        while let [rest @ .., VACANT] = row {
            row = rest;
        }
        row
    }

    #[inline]
    fn cells_of(&self, partition: usize) -> &[MemberId] {
        &self.cells[partition * self.width..][..self.width]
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
        let cells = &mut self.cells[partition * self.width..][..self.width];
        for (column, cell) in cells.iter_mut().enumerate() {
            *cell = row.get(column).copied().unwrap_or(VACANT);
        }
    }

    /// The partitions whose rows differ from `other`'s, in members or in order.
    pub fn differences(&self, other: &Self) -> Vec<usize> {
        // Most of a table is unchanged, and whole chunks compare many times faster than rows.
        const ROWS_PER_CHUNK: usize = 16;

        if self.width != other.width || self.width == 0 {
            let differs = |&partition: &usize| self.row(partition).iter().ne(other.row(partition));
            return (0..self.partitions).filter(differs).collect();
        }

        let differs = |&one: &usize| self.cells_of(one).iter().ne(other.cells_of(one));
        let own_chunks = self.cells.chunks(ROWS_PER_CHUNK * self.width);
        let other_chunks = other.cells.chunks(ROWS_PER_CHUNK * self.width);
        let mut differences = Vec::new();
        for (index, (own_chunk, other_chunk)) in own_chunks.zip(other_chunks).enumerate() {
            if own_chunk != other_chunk {
                let start = index * ROWS_PER_CHUNK;
                let end = self.partitions.min(start + ROWS_PER_CHUNK);
                differences.extend((start..end).filter(differs));
            }
        }
        differences
    }

    /// The partitions that have more than `length` members.
    pub fn rows_longer_than(&self, length: usize) -> impl Iterator<Item = usize> {
        let partitions = if length < self.width {
            self.partitions
        } else {
            0
        };
        (0..partitions).filter(move |&one| self.cells[one * self.width + length] != VACANT)
    }

    /// The same table under other member ids. `new_ids` is indexed by the old ones.
    pub fn renumbered(&self, new_ids: &[MemberId]) -> Self {
        let renumber = |&cell: &MemberId| new_ids.get(usize::from(cell)).copied().unwrap_or(VACANT);
        let cells = self.cells.iter().map(renumber).collect();
        Self { cells, ..*self }
    }

    /// A table at least `width` wide, whose row `p` is this one's row `old_partition(p)`.
    pub fn resampled(
        &self,
        partitions: usize,
        width: usize,
        old_partition: impl Fn(usize) -> usize,
    ) -> Self {
        let mut table = Self::new(partitions, width.max(self.width));
        for partition in 0..partitions {
            table.set_row(partition, self.row(old_partition(partition)));
        }
        table
    }

    /// The same table, at least `width` wide.
    pub fn with_width(self, width: usize) -> Self {
        if width <= self.width {
            return self;
        }
        let mut padded = Self::new(self.partitions, width);
        // Column by column, since a copy for each short row costs more than the row.
        for column in 0..self.width {
            let old_rows = self.cells.chunks_exact(self.width);
            for (row, old_row) in padded.cells.chunks_exact_mut(width).zip(old_rows) {
                row[column] = old_row[column];
            }
        }
        padded
    }

    /// How many replicas each member holds.
    pub fn replica_counts(&self, member_count: usize) -> Vec<u32> {
        count_by_member(member_count, self.cells.iter().copied())
    }

    /// How many partitions each member is the primary of.
    pub fn primary_counts(&self, member_count: usize) -> Vec<u32> {
        let primaries = self.cells.iter().copied().step_by(self.width.max(1));
        count_by_member(member_count, primaries)
    }
}

/// Tables are equal if their rows are, whatever their widths.
impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        if self.partitions != other.partitions {
            false
        } else if self.width == other.width {
            self.cells == other.cells
        } else {
            self.rows().eq(other.rows())
        }
    }
}

/// How often each id below `member_count` occurs.
pub fn count_by_member(member_count: usize, ids: impl Iterator<Item = MemberId>) -> Vec<u32> {
    let mut counts = vec![0; member_count];
    for id in ids {
        if let Some(count) = counts.get_mut(usize::from(id)) {
            *count += 1;
        }
    }
    counts
}
