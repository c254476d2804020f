//! Puts one strategy through a build, a join and a loss.

use crate::api::{RingSpec, spec::Strategy};
use crate::plan::strategy::{circle, hash_ring, multi_ring};
use crate::plan::{self, Amount, Candidate, Error, measure};
use crate::ring::hash::{key_hash, partition_of};
use crate::ring::{Layout, Member, MemberId, Row, Table};
use serde::Serialize;
use std::{hint::black_box, time::Instant};

const LOOKUPS: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Entrant {
    Partition,
    MultiRing,
    HashRing,
    Modulo,
}

impl Entrant {
    pub const ALL: [Self; 4] = [
        Self::Partition,
        Self::MultiRing,
        Self::HashRing,
        Self::Modulo,
    ];
}

/// Deviations, moves and rises are fractions.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Score {
    pub strategy: Entrant,
    pub worst_deviation: f64,
    pub badly_spread: usize,
    pub join: Change,
    pub loss: Change,
    pub worst_rise: f64,
    pub fewest_partners: usize,
    pub bytes: usize,
    pub build_seconds: f64,
    pub lookup_nanoseconds: f64,
    pub tokens: Option<OwnForm>,
}

#[derive(Serialize)]
pub struct Change {
    pub moved: f64,
    pub least: f64,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct OwnForm {
    pub worst_deviation: f64,
    pub bytes: usize,
    pub lookup_nanoseconds: f64,
}

pub struct Contest {
    spec: RingSpec,
    members: Vec<Member>,
    /// The members after a join and after a loss, and the fewest moves from one exact table to another.
    changes: Vec<(Vec<Member>, usize)>,
}

impl Contest {
    pub fn new(spec: &RingSpec, members: Vec<Member>) -> Result<Self, Error> {
        let mut spec = RingSpec {
            max_partitions: None,
            handoff: None,
            ..spec.clone()
        };
        let limits = &mut spec.rebalance;
        (limits.max_moves.0, limits.max_moves_per_partition) =
            (Amount::percent(100), crate::ring::MAX_REPLICAS);
        (limits.max_moves_per_member, limits.paused) = (None, false);

        // The newcomer is like the last member, on a node of its own. Its name sorts last, as a StatefulSet's would.
        let mut newcomer = members
            .iter()
            .max_by_key(|member| (member.name.len(), &member.name))
            .cloned()
            .unwrap_or_default();
        newcomer.name += "-new";
        if spec
            .topology
            .last()
            .is_some_and(|tier| tier == crate::ring::layout::HOSTNAME_LABEL)
        {
            newcomer
                .domain
                .iter_mut()
                .rev()
                .take(1)
                .for_each(|node| *node += "-new");
        }
        let (mut joined, mut lost) = (members.clone(), members.clone());
        joined.push(newcomer);
        lost.remove(members.len() / 2);

        let mut contest = Self {
            spec,
            members,
            changes: Vec::new(),
        };
        let exact = contest.place(Entrant::Partition, &Layout::default(), &contest.members)?;
        for members in [joined, lost] {
            let least = measure::arrivals(
                &exact,
                &contest.place(Entrant::Partition, &exact, &members)?,
            );
            contest.changes.push((members, least));
        }
        Ok(contest)
    }

    fn place(&self, entrant: Entrant, from: &Layout, members: &[Member]) -> Result<Layout, Error> {
        let strategy = match entrant {
            Entrant::Partition => Strategy::Partition,
            Entrant::MultiRing => Strategy::MultiRing,
            Entrant::HashRing => Strategy::HashRing,
            Entrant::Modulo => return Ok(self.modulo(members)),
        };
        let candidates: Vec<_> = members.iter().cloned().map(Candidate::up).collect();
        Ok(plan::plan(
            from,
            &candidates,
            &RingSpec {
                strategy,
                ..self.spec.clone()
            }
            .for_planner(false),
            0,
        )?
        .layout)
    }

    /// Each row stands for an equal sample of the hashes.
    fn modulo(&self, members: &[Member]) -> Layout {
        let mut layout = Layout {
            members: members.to_vec(),
            topology: self.spec.topology.clone(),
            ..Layout::default()
        };
        layout.members.sort_by(|a, b| a.name.cmp(&b.name));
        let ids: Vec<MemberId> = members
            .iter()
            .filter_map(|member| Some(layout.position(&member.name)? as MemberId))
            .collect();
        let width = self.spec.replicas.min(ids.len());
        layout.table = Table::new(self.spec.partitions, width);
        for hash in 0..self.spec.partitions {
            layout.table.set_row(
                hash,
                &(0..width)
                    .map(|replica| ids[(hash + replica) % ids.len()])
                    .collect::<Row>(),
            );
        }
        layout
    }

    pub fn score(&self, entrant: Entrant) -> Result<Score, Error> {
        let began = Instant::now();
        let layout = self.place(entrant, &Layout::default(), &self.members)?;
        let build_seconds = began.elapsed().as_secs_f64();
        let (table, count) = (&layout.table, self.members.len() as u64);
        let cells = table.rows().map(<[MemberId]>::len).sum::<usize>();
        let change = |(members, least): &(Vec<Member>, usize)| {
            let moved = measure::arrivals(&layout, &self.place(entrant, &layout, members)?);
            Ok(Change {
                moved: moved as f64 / cells as f64,
                least: *least as f64 / cells as f64,
            })
        };
        let quality = measure::quality(&layout, &self.spec.for_planner(false))?;
        Ok(Score {
            strategy: entrant,
            worst_deviation: quality.worst_deviation,
            badly_spread: quality.crowded,
            join: change(&self.changes[0])?,
            loss: change(&self.changes[1])?,
            worst_rise: quality.worst_rise,
            fewest_partners: quality.fewest_partners,
            bytes: if entrant == Entrant::Modulo {
                0
            } else {
                cells * size_of::<MemberId>()
            },
            build_seconds,
            lookup_nanoseconds: match entrant {
                Entrant::Modulo => time_lookups(|hash| (hash % count) as MemberId),
                _ => time_lookups(|hash| table.row(partition_of(hash, table.partitions()))[0]),
            },
            tokens: match entrant {
                Entrant::HashRing => Some(self.own_form(&[hash_ring::circle(
                    &self.members,
                    self.spec.tokens_per_weight,
                )])),
                Entrant::MultiRing => Some(self.own_form(&multi_ring::circles(
                    &self.members,
                    self.spec.rings,
                    self.spec.replicas,
                ))),
                _ => None,
            },
        })
    }

    fn own_form(&self, circles: &[circle::Circle]) -> OwnForm {
        let mut owned = vec![0.0; self.members.len()];
        for (member, arc) in circles.iter().flat_map(circle::Circle::arcs) {
            owned[usize::from(member)] += arc / circles.len() as f64;
        }
        let total: f64 = self.members.iter().map(|member| member.weight).sum();
        let shares: Vec<f64> = self
            .members
            .iter()
            .map(|member| member.weight / total)
            .collect();
        OwnForm {
            worst_deviation: measure::worst_deviation(owned.into_iter(), &shares),
            bytes: circles.iter().map(circle::Circle::bytes).sum(),
            lookup_nanoseconds: time_lookups(|hash| circle::owner(circles, hash)),
        }
    }
}

/// The hash is included.
fn time_lookups(lookup: impl Fn(u64) -> MemberId) -> f64 {
    let began = Instant::now();
    for key in 0..LOOKUPS {
        black_box(lookup(key_hash(black_box(&key.to_le_bytes()))));
    }
    began.elapsed().as_secs_f64() * 1e9 / LOOKUPS as f64
}
