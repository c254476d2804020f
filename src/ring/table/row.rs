//! One partition's members, primary first.

use std::ops::{Deref, DerefMut};

/// An index into a list of members.
pub type MemberId = u16;

pub const MAX_REPLICAS: usize = 16;

/// A row that is kept on the stack. It dereferences to a slice of its members.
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
            .filter(|&member| !contains(other, member))
            .collect()
    }
}

impl FromIterator<MemberId> for Row {
    fn from_iter<I: IntoIterator<Item = MemberId>>(members: I) -> Self {
        let mut row = Self::default();
        for member in members {
            row.push(member);
        }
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

/// Like `contains`, whose set-up for long slices costs more than the search of a row.
#[inline]
pub fn contains(row: &[MemberId], member: MemberId) -> bool {
    row.iter().copied().any(|holder| holder == member)
}

pub fn has_duplicate(row: &[MemberId]) -> bool {
    (1..row.len()).any(|index| contains(&row[..index], row[index]))
}

/// Whether two rows have the same members, in any order.
pub fn same_members(row: &[MemberId], other: &[MemberId]) -> bool {
    row.len() == other.len() && row.iter().all(|&member| contains(other, member))
}

/// Whether two rows have the same members and the same primary.
pub fn same_roles(row: &[MemberId], other: &[MemberId]) -> bool {
    row.first() == other.first() && same_members(row, other)
}

/// Brings `member` to the front of `row`, and keeps the order of the rest.
pub fn promote(row: &mut [MemberId], member: MemberId) {
    if let Some(position) = row.iter().position(|&holder| holder == member) {
        for index in (0..position).rev() {
            row.swap(index, index + 1);
        }
    }
}
