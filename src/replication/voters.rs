//! Whose answers can be trusted, while some of a partition's members are behind.

use crate::ring::catch_up::Need;
use crate::ring::routing::Write;
use crate::ring::{Layout, MemberId, Ring, Row};

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("{up} replicas that can vote are up, and {needed} must answer")]
pub struct TooFewUp {
    pub up: usize,
    pub needed: usize,
}

pub(super) fn check_enough_up(up: usize, needed: usize) -> Result<(), TooFewUp> {
    if up < needed {
        return Err(TooFewUp { up, needed });
    }
    Ok(())
}

/// Whether the primary alone is known to have the data of a partition that is written in `mode`.
pub fn only_primary_has_data(layout: &Layout, mode: Write) -> bool {
    layout.handoffs.is_some() && mode == Write::Primary
}

/// Whether a member's answer to a read may be the only one.
pub fn may_read_alone(ring: &Ring, partition: usize, member: MemberId) -> bool {
    ring.layout.need(partition, member).is_none() || is_sole_holder(ring, partition, member)
}

/// Under `write: Primary`, whether a member may be the one that takes a write.
pub fn may_write_alone(ring: &Ring, partition: usize, member: MemberId) -> bool {
    !is_refilling(ring, partition, member) || is_sole_holder(ring, partition, member)
}

/// Under `write: Primary` no other member is better than the primary, however far behind it is.
fn is_sole_holder(ring: &Ring, partition: usize, member: MemberId) -> bool {
    let primary = ring.layout.table.row(partition).first();
    ring.write_of(partition) == Write::Primary && primary == Some(&member)
}

/// The members of `row` whose answers count toward a quorum, whether they are up or down.
pub(super) fn voters(ring: &Ring, partition: usize, row: &[MemberId], mode: Write) -> Row {
    let has_its_data = |&member: &MemberId| !is_refilling(ring, partition, member);
    let voters: Row = row.iter().copied().filter(has_its_data).collect();
    if voters.is_empty() && needs_whole_row(mode, row) {
        return Row::from(row);
    }
    voters
}

/// Whether every replica has every acknowledged write, so that any one of them is a witness.
pub(super) fn needs_whole_row(mode: Write, row: &[MemberId]) -> bool {
    mode != Write::Primary && mode.needed(row.len()) >= row.len()
}

pub(super) fn is_refilling(ring: &Ring, partition: usize, member: MemberId) -> bool {
    ring.layout.need(partition, member) == Some(Need::Refill)
}

pub(super) fn is_up(ring: &Ring, member: MemberId) -> bool {
    ring.address(ring.layout.name_of(member)).is_some()
}
