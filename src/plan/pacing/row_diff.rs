//! Counts the moves and changes of primary between two versions of a row.

use crate::plan::model::member_index::MemberIndex;
use crate::ring::table::contains;
use crate::ring::{MemberId, Row};

pub struct RowDiff {
    pub left: Row,
    pub arrived: Row,
    /// How many of those that left are gone.
    pub gone: usize,
}

impl RowDiff {
    #[inline]
    pub fn new(old: &[MemberId], new: &[MemberId], members: &MemberIndex) -> Self {
        let left = Row::difference(old, new);
        Self {
            gone: left
                .iter()
                .filter(|&&member| members.is_gone(member))
                .count(),
            arrived: Row::difference(new, old),
            left,
        }
    }

    /// Replacing, adding or dropping a replica is one move. Dropping a member that is gone is none.
    pub fn moves(&self) -> usize {
        self.arrived.len().max(self.left.len() - self.gone)
    }

    /// The moves that replace a member that is gone.
    pub fn repairs(&self) -> usize {
        self.arrived.len().min(self.gone)
    }
}

/// Whether the primary changes while the old one stays in the row. If it leaves, that is a move.
pub fn changes_primary(old: &[MemberId], new: &[MemberId]) -> bool {
    old.first()
        .is_some_and(|&primary| primary != new[0] && contains(new, primary))
}
