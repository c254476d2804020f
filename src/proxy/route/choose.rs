//! Chooses the member that a request goes to next.

use super::preference::{Preference, Ties};
use crate::proxy::state::Snapshot;
use crate::proxy::upstream::{Availability, Peer, RequestClass};
use crate::ring::hash::pair_hash;
use crate::ring::routing::Failover;
use crate::ring::table::contains;
use crate::ring::{MemberId, Row};
use std::sync::Arc;

/// Under `failover: Anywhere`, so that one request cannot try thousands of members.
const MAX_STAND_INS: usize = 8;

/// What the choice depends on, besides the members that have been tried.
#[derive(Clone, Copy)]
pub struct Chooser<'a> {
    pub snapshot: &'a Snapshot,
    pub partition: usize,
    pub preference: Preference,
    pub class: RequestClass,
}

impl<'a> Chooser<'a> {
    pub fn for_write(snapshot: &'a Snapshot, partition: usize) -> Self {
        Self {
            snapshot,
            partition,
            preference: Preference::Primary,
            class: RequestClass::Write,
        }
    }

    /// The best member that is up and not among `tried`. One that is passed over is a last resort.
    pub fn next_member(&self, tried: &[Arc<Peer>]) -> Option<MemberId> {
        let row = self.row();
        let failover = self.snapshot.routing().failover;
        let mut eligible = match failover {
            Failover::None if !tried.is_empty() => return None,
            Failover::None if self.preference == Preference::Primary => row.get(..1)?,
            _ => row,
        };
        let mut shuffled;
        if self.preference.ties() == Ties::Random {
            shuffled = Row::from(eligible);
            fastrand::shuffle(&mut shuffled);
            eligible = &shuffled;
        }

        let mut best = None;
        for &member in eligible
            .iter()
            .filter(|&&member| self.is_available(member, tried))
        {
            let rank = (self.availability(member), self.cost(member));
            // The usual case, in which no other member is looked at.
            if rank == (Availability::Well, 0) {
                return Some(member);
            }
            if best.is_none_or(|(best_rank, _)| rank < best_rank) {
                best = Some((rank, member));
            }
        }

        // A stand-in has no data, so even a sick replica is asked first.
        let has_reachable_replica =
            best.is_some_and(|((availability, _), _)| availability != Availability::Unreachable);
        let replica = best.map(|(_, member)| member);
        let may_use_stand_in =
            failover == Failover::Anywhere && tried.len() < row.len() + MAX_STAND_INS;
        if has_reachable_replica || !may_use_stand_in {
            return replica;
        }
        match self.next_stand_in(tried) {
            Some(stand_in) if self.availability(stand_in) != Availability::Unreachable => {
                Some(stand_in)
            }
            stand_in => replica.or(stand_in),
        }
    }

    /// Whether there is a next member that is not known to be unreachable.
    pub fn has_alternative(&self, tried: &[Arc<Peer>]) -> bool {
        self.next_member(tried)
            .is_some_and(|member| self.availability(member) != Availability::Unreachable)
    }

    /// The replicas that this sidecar avoids for now.
    pub fn passed_over(&self) -> Row {
        let row = self.row().iter().copied();
        row.filter(|&member| !self.is_well_replica(member))
            .collect()
    }

    /// Whether a replica is up, but may not take the request until it has caught up.
    pub fn has_replica_behind(&self) -> bool {
        let mut row = self.row().iter();
        row.any(|&member| self.snapshot.is_up(member) && self.is_behind(member))
    }

    pub fn is_well_replica(&self, member: MemberId) -> bool {
        contains(self.row(), member) && self.availability(member) == Availability::Well
    }

    /// The names of the members that would have come before `chosen`, had all been up and well.
    pub fn preferred_over(&self, chosen: MemberId) -> Vec<String> {
        let row = self.row();
        let name = |member: MemberId| self.snapshot.peer(member).name.clone();
        let Some(place) = row.iter().position(|&member| member == chosen) else {
            let is_earlier =
                |&member: &MemberId| self.stand_in_order(member) < self.stand_in_order(chosen);
            let earlier_stand_ins = self.stand_ins().filter(is_earlier);
            return row
                .iter()
                .copied()
                .chain(earlier_stand_ins)
                .map(name)
                .collect();
        };
        match self.preference {
            Preference::Primary => row[..place].iter().copied().map(name).collect(),
            Preference::Nearest => {
                let is_nearer = |&member: &MemberId| self.cost(member) < self.cost(chosen);
                row.iter().copied().filter(is_nearer).map(name).collect()
            }
            Preference::LeastLoaded(_) | Preference::Random => Vec::new(),
        }
    }

    fn row(&self) -> &'a [MemberId] {
        self.snapshot.row(self.partition)
    }

    fn availability(&self, member: MemberId) -> Availability {
        self.snapshot.peer(member).availability(self.class)
    }

    fn is_available(&self, member: MemberId, tried: &[Arc<Peer>]) -> bool {
        let was_tried = tried
            .iter()
            .any(|peer| Arc::ptr_eq(peer, self.snapshot.peer(member)));
        self.snapshot.is_up(member) && !was_tried && !self.is_behind(member)
    }

    fn is_behind(&self, member: MemberId) -> bool {
        !self
            .snapshot
            .may_serve_alone(self.partition, member, self.class)
    }

    /// Lower is better.
    fn cost(&self, member: MemberId) -> u64 {
        match self.preference {
            Preference::Primary | Preference::Random => 0,
            Preference::Nearest => u64::from(!self.snapshot.is_in_own_zone(member)),
            Preference::LeastLoaded(_) => self.snapshot.peer(member).requests_in_flight(),
        }
    }

    fn next_stand_in(&self, tried: &[Arc<Peer>]) -> Option<MemberId> {
        self.stand_ins()
            .filter(|&member| self.is_available(member, tried))
            .min_by_key(|&member| (self.availability(member), self.stand_in_order(member)))
    }

    fn stand_ins(&self) -> impl Iterator<Item = MemberId> {
        let members = &self.snapshot.layout().members;
        self.snapshot.member_ids().filter(|&member| {
            !contains(self.row(), member) && members[usize::from(member)].weight > 0.0
        })
    }

    /// Rendezvous hashing. It depends only on the partition and the name, so all sidecars agree.
    fn stand_in_order(&self, member: MemberId) -> u64 {
        pair_hash(&self.snapshot.peer(member).name, self.partition as u64)
    }
}
