//! Chooses the member that a request goes to next.

use crate::proxy::state::Snapshot;
use crate::proxy::upstream::Peer;
use crate::ring::MemberId;
use crate::ring::hash::pair_hash;
use crate::ring::routing::{Failover, Read};
use crate::ring::table::contains;
use std::sync::Arc;

/// Under `failover: Anywhere`, so that one request cannot try thousands of members.
const MAX_STAND_INS: usize = 8;

/// The best member that is up and not among `tried`. One that is passed over is a last resort.
pub fn next_member(
    snapshot: &Snapshot,
    partition: usize,
    preference: Read,
    tried: &[Arc<Peer>],
) -> Option<MemberId> {
    let row = snapshot.row(partition);
    let failover = snapshot.routing().failover;
    let eligible = match failover {
        Failover::None if !tried.is_empty() => return None,
        Failover::None if preference == Read::Primary => row.get(..1)?,
        _ => row,
    };
    let is_passed_over = |member: MemberId| snapshot.peer(member).is_passed_over();

    // The usual case. It gives the same answer as what follows, and looks at no other member.
    if preference == Read::Primary
        && let Some(&primary) = eligible.first()
        && is_available(snapshot, primary, tried)
        && !is_passed_over(primary)
    {
        return Some(primary);
    }

    let replica = eligible
        .iter()
        .copied()
        .filter(|&member| is_available(snapshot, member, tried))
        .min_by_key(|&member| (is_passed_over(member), cost(snapshot, member, preference)));
    let has_healthy_replica = replica.is_some_and(|member| !is_passed_over(member));
    let may_use_stand_in =
        failover == Failover::Anywhere && tried.len() < row.len() + MAX_STAND_INS;
    if has_healthy_replica || !may_use_stand_in {
        return replica;
    }

    match next_stand_in(snapshot, partition, tried) {
        Some(stand_in) if !is_passed_over(stand_in) => Some(stand_in),
        stand_in => replica.or(stand_in),
    }
}

fn is_available(snapshot: &Snapshot, member: MemberId, tried: &[Arc<Peer>]) -> bool {
    let was_tried = tried
        .iter()
        .any(|peer| Arc::ptr_eq(peer, snapshot.peer(member)));
    snapshot.is_up(member) && !was_tried
}

/// Lower is better. Among equals, the first in the row wins.
fn cost(snapshot: &Snapshot, member: MemberId, preference: Read) -> u32 {
    match preference {
        Read::Primary => 0,
        Read::Nearest => u32::from(!snapshot.is_in_own_zone(member)),
        Read::LeastLoaded => snapshot.peer(member).requests_in_flight(),
    }
}

/// A member outside the row, by rendezvous hashing. The order depends only on the partition and the
/// names, so every sidecar picks the same one.
fn next_stand_in(snapshot: &Snapshot, partition: usize, tried: &[Arc<Peer>]) -> Option<MemberId> {
    let row = snapshot.row(partition);
    let members = &snapshot.layout().members;
    snapshot
        .member_ids()
        .filter(|&member| !contains(row, member) && members[usize::from(member)].weight > 0.0)
        .filter(|&member| is_available(snapshot, member, tried))
        .min_by_key(|&member| {
            let peer = snapshot.peer(member);
            (
                peer.is_passed_over(),
                pair_hash(&peer.name, partition as u64),
            )
        })
}
