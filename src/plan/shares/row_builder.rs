//! Builds a row member by member, refusing any member after which it could not be made valid.
//!
//! Upper bounds are simple to keep. For lower bounds, the builder reserves places: each domain
//! counts the replicas that it has, plus those that the domains inside it still need.

use super::packed_limits::PackedLimits;
use super::spread::Spread;
use crate::plan::model::domains::ROOT;
use crate::ring::table::{contains, has_duplicate};
use crate::ring::{MemberId, Row};

pub struct RowBuilder<'a> {
    pub row: Row,
    spread: &'a Spread,
    packed_limits: Option<PackedLimits>,
    /// For each limit, the places inside it that are taken or reserved.
    committed: Vec<u8>,
    /// The same, for an empty row.
    committed_when_empty: Vec<u8>,
}

impl<'a> RowBuilder<'a> {
    pub fn new(spread: &'a Spread) -> Self {
        let mut reserved = vec![0; spread.limits.len()];
        for (index, limit) in spread.limits.iter().enumerate().skip(1).rev() {
            reserved[limit.parent as usize] += reserved[index].max(limit.low);
        }
        Self {
            row: Row::default(),
            spread,
            packed_limits: PackedLimits::new(spread),
            committed: reserved.clone(),
            committed_when_empty: reserved,
        }
    }

    pub fn is_full(&self) -> bool {
        self.row.len() == self.spread.replicas
    }

    /// Adds `member` if it fits, and returns whether it did.
    #[inline]
    pub fn try_add(&mut self, member: MemberId) -> bool {
        let is_active = usize::from(member) < self.spread.member_count();
        if !is_active || contains(&self.row, member) {
            return false;
        }

        let mut limits_to_count = 0;
        let mut has_reserved_place = false;
        for (index, limit) in self.spread.limits_over(member) {
            if self.committed[index] >= limit.high {
                return false;
            }
            limits_to_count += 1;
            // The wider domains have already counted a place that this one is owed.
            has_reserved_place = self.committed[index] < limit.low;
            if has_reserved_place {
                break;
            }
        }
        if !has_reserved_place {
            if usize::from(self.committed[ROOT]) >= self.spread.replicas {
                return false;
            }
            self.committed[ROOT] += 1;
        }

        for (index, _) in self.spread.limits_over(member).take(limits_to_count) {
            self.committed[index] += 1;
        }
        self.row.push(member);
        true
    }

    /// Starts again, with as many of `members` as fit.
    #[inline]
    pub fn restart(&mut self, members: &[MemberId]) {
        for &member in self.row.iter() {
            for (index, _) in self.spread.limits_over(member) {
                self.committed[index] = self.committed_when_empty[index];
            }
        }
        self.committed[ROOT] = self.committed_when_empty[ROOT];
        self.row.clear();

        for &member in members {
            self.try_add(member);
        }
    }

    /// Whether `row` is whole and within every bound. This may overwrite the row being built.
    #[inline]
    pub fn is_valid(&mut self, row: &[MemberId]) -> bool {
        if let Some(packed_limits) = &self.packed_limits {
            return packed_limits.allows(row) && !has_duplicate(row);
        }
        self.restart(row);
        self.is_full() && row.len() == self.row.len()
    }
}
