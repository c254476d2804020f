//! One change to one row that passes requests from one member to another.

use super::loaded_table::LoadedTable;
use super::member_loads::MemberLoads;
use crate::ring::table::promote;
use crate::ring::{MemberId, Row};

/// Under `read: Nearest`, a change can shift requests to a third member. A transfer may do so with
/// at most this fraction of its own.
const MAX_SIDE_EFFECT: f64 = 0.25;

/// A transfer that closes more of the gap than this would mostly have its two members trade places.
/// At 1, it levels them exactly.
const MAX_GAP_CLOSED: f64 = 1.5;

#[derive(Clone, Copy, PartialEq)]
pub enum TransferKind {
    /// Another member of the row becomes its primary.
    Promotion,
    /// Another member takes over the replica.
    Move,
}

pub struct Transfer {
    pub to: MemberId,
    pub requests: f64,
    /// The row afterward.
    pub row: Row,
}

impl Transfer {
    /// The transfers by which `from` can give up being a partition's primary.
    pub fn promotions<'a>(
        loaded: &'a LoadedTable<'_>,
        partition: usize,
        from: MemberId,
    ) -> impl Iterator<Item = Self> + 'a {
        let row = loaded.table.row(partition);
        let successors = match loaded.spread_of(partition).without_extras(row) {
            [primary, others @ ..] if *primary == from => others,
            _ => &[],
        };
        successors.iter().filter_map(move |&to| {
            let mut promoted = Row::from(row);
            promote(&mut promoted, to);
            Self::leading_to(promoted, loaded, partition, from, to)
        })
    }

    /// The move of `from`'s replica, if the row's spread allows it.
    pub fn by_move(
        loaded: &LoadedTable<'_>,
        partition: usize,
        from: MemberId,
        to: MemberId,
    ) -> Option<Self> {
        let moved = loaded.row_after_move(partition, from, to)?;
        Self::leading_to(moved, loaded, partition, from, to)
    }

    fn leading_to(
        row: Row,
        loaded: &LoadedTable<'_>,
        partition: usize,
        from: MemberId,
        to: MemberId,
    ) -> Option<Self> {
        let before = loaded.table.row(partition);
        let gain = |member| {
            let part_in = |row| loaded.model.part_of(partition, row, member);
            part_in(&row) - part_in(before)
        };
        let requests = gain(to);
        let side_effect = (requests + gain(from)).abs();
        let is_direct = requests > 0.0 && side_effect <= MAX_SIDE_EFFECT * requests;
        is_direct.then_some(Self { to, requests, row })
    }
}

/// Two members' ratios, and what a transfer would do to them.
pub struct Effect {
    pub donor: f64,
    pub donor_after: f64,
    pub receiver: f64,
    pub receiver_after: f64,
}

impl Effect {
    /// What passing `requests` from `donor` to `receiver` does to one kind of ratio.
    pub fn on(
        ratio: impl Fn(&MemberLoads, MemberId) -> f64,
        loads: &MemberLoads,
        donor: MemberId,
        receiver: MemberId,
        requests: f64,
    ) -> Self {
        Self {
            donor: ratio(loads, donor),
            donor_after: ratio(loads, donor) - requests / loads.share(donor),
            receiver: ratio(loads, receiver),
            receiver_after: ratio(loads, receiver) + requests / loads.share(receiver),
        }
    }

    /// Half of `narrows_gap`. A light donor may end far below its receiver, and still gain.
    pub fn lowers_peak(&self) -> bool {
        let gap = self.donor - self.receiver;
        gap > 0.0 && self.receiver_after - self.receiver <= MAX_GAP_CLOSED / 2.0 * gap
    }

    pub fn narrows_gap(&self) -> bool {
        let gap = self.donor - self.receiver;
        let gap_after = self.donor_after - self.receiver_after;
        self.receiver_after < self.donor && gap - gap_after <= MAX_GAP_CLOSED * gap
    }
}
