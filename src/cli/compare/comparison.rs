//! Measures an algorithm: it builds a table, and then one member joins, or one is lost.

use super::score::{Algorithm, Movement, Score, TokenScore};
use crate::api::{RingSpec, spec::Strategy};
use crate::plan::report::measure;
use crate::plan::target::circle::{self, Circle};
use crate::plan::target::{hash_ring, multi_ring};
use crate::plan::{self, Amount, Candidate, Error};
use crate::ring::hash::{key_hash, partition_of};
use crate::ring::layout::HOSTNAME_LABEL;
use crate::ring::{Layout, MAX_REPLICAS, Member, MemberId, Row, Table};
use std::{hint::black_box, time::Instant};

const TIMED_LOOKUPS: u64 = 1 << 20;

/// The spec, members and changes that every algorithm is measured on.
pub struct Comparison {
    spec: RingSpec,
    members: Vec<Member>,
    join: MemberChange,
    loss: MemberChange,
}

struct MemberChange {
    members_after: Vec<Member>,
    /// The moves from one table with exact shares to another.
    fewest_moves: usize,
}

impl Comparison {
    pub fn new(spec: &RingSpec, members: Vec<Member>) -> Result<Self, Error> {
        let spec = unpaced(spec);
        let exact = place(Algorithm::Partition, &spec, &Layout::default(), &members)?;
        let change_to = |members_after: Vec<Member>| {
            let after = place(Algorithm::Partition, &spec, &exact, &members_after)?;
            Ok(MemberChange {
                members_after,
                fewest_moves: measure::arrivals(&exact, &after),
            })
        };

        let mut one_more = members.clone();
        one_more.push(newcomer(&spec, &members));
        let mut one_fewer = members.clone();
        one_fewer.remove(members.len() / 2);
        Ok(Self {
            join: change_to(one_more)?,
            loss: change_to(one_fewer)?,
            spec,
            members,
        })
    }

    pub fn score(&self, algorithm: Algorithm) -> Result<Score, Error> {
        let started = Instant::now();
        let layout = place(algorithm, &self.spec, &Layout::default(), &self.members)?;
        let build_seconds = started.elapsed().as_secs_f64();

        let replicas: usize = layout.table.rows().map(<[MemberId]>::len).sum();
        let movement = |change: &MemberChange| {
            let after = place(algorithm, &self.spec, &layout, &change.members_after)?;
            Ok(Movement {
                moved: measure::arrivals(&layout, &after) as f64 / replicas as f64,
                least: change.fewest_moves as f64 / replicas as f64,
            })
        };
        let bytes = match algorithm {
            Algorithm::Modulo => 0,
            _ => replicas * size_of::<MemberId>(),
        };

        let quality = measure::quality(&layout, &self.spec.for_planner())?;
        Ok(Score {
            strategy: algorithm,
            worst_deviation: quality.worst_deviation,
            badly_spread: quality.crowded,
            join: movement(&self.join)?,
            loss: movement(&self.loss)?,
            worst_rise: quality.worst_rise,
            fewest_partners: quality.fewest_partners,
            bytes,
            build_seconds,
            lookup_nanoseconds: self.lookup_nanoseconds(algorithm, &layout.table),
            tokens: self.token_score(algorithm),
        })
    }

    fn lookup_nanoseconds(&self, algorithm: Algorithm, table: &Table) -> f64 {
        let member_count = self.members.len() as u64;
        match algorithm {
            Algorithm::Modulo => time_lookups(|hash| (hash % member_count) as MemberId),
            _ => time_lookups(|hash| table.row(partition_of(hash, table.partitions()))[0]),
        }
    }

    /// `None` for an algorithm that has no tokens.
    fn token_score(&self, algorithm: Algorithm) -> Option<TokenScore> {
        let Self { spec, members, .. } = self;
        let circles = match algorithm {
            Algorithm::HashRing => vec![hash_ring::circle(members, spec.tokens_per_weight)],
            Algorithm::MultiRing => multi_ring::circles(members, spec.rings, spec.replicas),
            Algorithm::Partition | Algorithm::Modulo => return None,
        };

        let mut owned = vec![0.0; members.len()];
        for (member, arc) in circles.iter().flat_map(Circle::arcs) {
            owned[usize::from(member)] += arc / circles.len() as f64;
        }
        let weights = members.iter().map(|member| member.weight);
        let total_weight: f64 = weights.clone().sum();
        let shares: Vec<f64> = weights.map(|weight| weight / total_weight).collect();

        Some(TokenScore {
            worst_deviation: measure::worst_deviation(owned.into_iter(), &shares),
            bytes: circles.iter().map(Circle::bytes).sum(),
            lookup_nanoseconds: time_lookups(|hash| circle::owner(&circles, hash)),
        })
    }
}

/// The spec, changed so that one step reaches the target, with the same number of partitions.
fn unpaced(spec: &RingSpec) -> RingSpec {
    let mut spec = spec.clone();
    spec.max_partitions = None;
    spec.handoff = None;
    spec.rebalance.max_moves.0 = Amount::percent(100);
    spec.rebalance.max_moves_per_partition = MAX_REPLICAS;
    spec.rebalance.max_moves_per_member = None;
    spec.rebalance.paused = false;
    spec
}

/// A member like the last one, on a node of its own. Its name sorts last, as a StatefulSet's would.
fn newcomer(spec: &RingSpec, members: &[Member]) -> Member {
    let last = members
        .iter()
        .max_by_key(|member| (member.name.len(), &member.name));
    let mut newcomer = last.cloned().unwrap_or_default();
    newcomer.name += "-new";

    let last_tier_is_node = spec
        .topology
        .last()
        .is_some_and(|tier| tier == HOSTNAME_LABEL);
    if last_tier_is_node && let Some(node) = newcomer.domain.last_mut() {
        *node += "-new";
    }
    newcomer
}

/// The layout that an algorithm gives `members`, after `previous`.
fn place(
    algorithm: Algorithm,
    spec: &RingSpec,
    previous: &Layout,
    members: &[Member],
) -> Result<Layout, Error> {
    let mut spec = spec.clone();
    spec.strategy = match algorithm {
        Algorithm::Partition => Strategy::Partition,
        Algorithm::MultiRing => Strategy::MultiRing,
        Algorithm::HashRing => Strategy::HashRing,
        Algorithm::Modulo => return Ok(modulo_layout(&spec, members)),
    };
    let candidates: Vec<Candidate> = members.iter().cloned().map(Candidate::up).collect();
    let plan = plan::plan(previous, &candidates, &spec.for_planner(), 0)?;
    Ok(plan.layout)
}

/// `Modulo` has no table, so each row here stands for an equal sample of the hashes.
fn modulo_layout(spec: &RingSpec, members: &[Member]) -> Layout {
    let mut layout = Layout {
        members: members.to_vec(),
        topology: spec.topology.clone(),
        ..Layout::default()
    };
    layout
        .members
        .sort_by(|left, right| left.name.cmp(&right.name));
    let ids: Vec<MemberId> = members
        .iter()
        .filter_map(|member| layout.index_of(&member.name))
        .map(|position| position as MemberId)
        .collect();

    let width = spec.replicas.min(ids.len());
    layout.table = Table::new(spec.partitions, width);
    for hash in 0..spec.partitions {
        let row: Row = (0..width)
            .map(|replica| ids[(hash + replica) % ids.len()])
            .collect();
        layout.table.set_row(hash, &row);
    }
    layout
}

/// The nanoseconds that one lookup takes, with the hashing of its key.
fn time_lookups(lookup: impl Fn(u64) -> MemberId) -> f64 {
    let started = Instant::now();
    for key in 0..TIMED_LOOKUPS {
        let hash = key_hash(black_box(&key.to_le_bytes()));
        black_box(lookup(hash));
    }
    started.elapsed().as_secs_f64() * 1e9 / TIMED_LOOKUPS as f64
}
