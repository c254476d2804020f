//! Which member a request goes to next.

use super::{peer::Peer, snapshot::Snapshot};
use crate::ring::hash::pair_hash;
use crate::ring::routing::{Failover, Read};
use crate::ring::{MemberId, table::has};
use std::sync::{Arc, atomic::Ordering::Relaxed};

/// Under `Anywhere`, so that a request cannot tour a ring of thousands.
const MAX_STAND_INS: usize = 8;

/// The best member that is up and not among `tried`. One that this sidecar has seen fail is a last resort.
pub fn next(
    snapshot: &Snapshot,
    partition: usize,
    mode: Read,
    tried: &[Arc<Peer>],
) -> Option<MemberId> {
    let (row, failover) = (snapshot.row(partition), snapshot.routing().failover);
    let replicas = match failover {
        Failover::None if !tried.is_empty() => &[],
        Failover::None if mode == Read::Primary => row.get(..1)?,
        _ => row,
    };
    let open = |member: &MemberId| {
        snapshot.up[usize::from(*member)]
            && !tried
                .iter()
                .any(|peer| Arc::ptr_eq(peer, snapshot.peer(*member)))
    };
    let suspect = |member: MemberId| snapshot.peer(member).is_suspect();
    if mode == Read::Primary
        && let Some(&first) = replicas
            .first()
            .filter(|&member| open(member) && !suspect(*member))
    {
        return Some(first);
    }
    let cost = |member: MemberId| match mode {
        Read::Primary => 0,
        Read::Nearest => u32::from(!snapshot.near[usize::from(member)]),
        Read::LeastLoaded => snapshot.peer(member).in_flight.load(Relaxed),
    };
    let replica = replicas
        .iter()
        .copied()
        .filter(open)
        .min_by_key(|&member| (suspect(member), cost(member)));
    if failover != Failover::Anywhere || replica.is_some_and(|member| !suspect(member)) {
        return replica;
    }

    // Rendezvous order: it depends only on the partition and the names, so every sidecar picks the same stand-in.
    let members = &snapshot.ring.layout.members;
    let rank = |member: MemberId| pair_hash(&members[usize::from(member)].name, partition as u64);
    let others = (0..members.len() as MemberId)
        .filter(|&member| !has(row, member) && members[usize::from(member)].weight > 0.0);
    let stand_in = others
        .filter(open)
        .min_by_key(|&member| (suspect(member), rank(member)));
    replica
        .into_iter()
        .chain(stand_in.filter(|_| tried.len() < row.len() + MAX_STAND_INS))
        .min_by_key(|&m| suspect(m))
}
