//! A seeded simulation of hand-offs, in which rings and requests arrive late and out of order.
//! The stages, the guard's rule and the releases are the product's; the stores and the network are modelled.

use super::histories::each_seed;
use super::*;
use crate::ring::routing::Write;
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};

const PARTITIONS: usize = 3;
const PODS: usize = 6;

#[derive(Default)]
struct Pod {
    /// The ring that its guard and its application have seen, as an index into the published ones.
    ring: usize,
    data: [BTreeSet<usize>; PARTITIONS],
    /// Writes that the guard has let in, and the store has yet to apply: the write, and its version.
    admitted: Vec<(usize, u64)>,
    /// The highest version that has touched each partition, which a release must not be older than.
    touched: [u64; PARTITIONS],
}

struct Request {
    partition: usize,
    /// The ring that it is now routed by, and the version that it was first routed by.
    ring: usize,
    first_version: u64,
    sent: BTreeSet<usize>,
    accepted: BTreeSet<usize>,
    acknowledged: bool,
}

struct Simulation {
    guarded: bool,
    spec: Spec,
    members: Vec<Candidate>,
    rings: Vec<Layout>,
    pods: [Pod; PODS],
    sidecars: [usize; 3],
    writes: Vec<Request>,
    /// The write, the pod, and the version that routed it.
    network: Vec<(usize, usize, u64)>,
    now: Millis,
}

fn pod_of(layout: &Layout, member: crate::ring::MemberId) -> usize {
    layout.name_of(member).parse().unwrap()
}

impl Simulation {
    fn new(rng: &mut Rng, guarded: bool) -> Self {
        let members: Vec<_> = (0..PODS)
            .map(|at| member(at, &[], f64::from(at < 4)))
            .collect();
        let progress = Progress {
            confirmed: Some(BTreeMap::new()),
            ..Progress::default()
        };
        let write = [Write::Primary, Write::Quorum, Write::Quorum, Write::All][rng.usize(..4)];
        let mut spec = Spec {
            handoff: Some(HandoffSpec {
                after: None,
                write,
                progress,
            }),
            ..spec(PARTITIONS, rng.usize(1..=3), 0)
        };
        spec.limits.per_partition = rng.u8(1..=2);
        let (rings, (pods, sidecars, writes, network, now)) =
            (vec![build(&members, &spec).layout], Default::default());
        Self {
            guarded,
            spec,
            members,
            rings,
            pods,
            sidecars,
            writes,
            network,
            now,
        }
    }

    fn handoff(&mut self) -> &mut HandoffSpec {
        self.spec.handoff.as_mut().unwrap()
    }

    /// The pods that vote on a write, how many must take it, and the newcomers that all must.
    fn ballot(&self, ring: usize, partition: usize) -> (Vec<usize>, usize, Vec<usize>) {
        let (layout, write) = (&self.rings[ring], self.spec.handoff.as_ref().unwrap().write);
        let row = layout.table.row(partition);
        let pods = |members: &[_]| {
            members
                .iter()
                .map(|&member| pod_of(layout, member))
                .collect()
        };
        (
            pods(if write == Write::Primary {
                &row[..1]
            } else {
                row
            }),
            write.needed(row.len()),
            pods(layout.incoming(partition)),
        )
    }

    fn send(&mut self, id: usize) {
        let (voters, needed, incoming) =
            self.ballot(self.writes[id].ring, self.writes[id].partition);
        let write = &mut self.writes[id];
        for &pod in voters
            .iter()
            .chain(&incoming)
            .filter(|&&pod| write.sent.insert(pod))
        {
            self.network.push((id, pod, self.rings[write.ring].version));
        }
        let took = |pod: &&usize| write.accepted.contains(pod);
        write.acknowledged |=
            voters.iter().filter(took).count() >= needed && incoming.iter().all(|pod| took(&pod));
    }

    fn deliver(&mut self, rng: &mut Rng) {
        let Some(at) = rng.choice(0..self.network.len()) else {
            return;
        };
        let (id, pod, version) = self.network[at];
        let (layout, write) = (&self.rings[self.pods[pod].ring], &mut self.writes[id]);
        if self.guarded && version > layout.version {
            return;
        }
        self.network.swap_remove(at);
        if !self.guarded
            || layout
                .admits(&pod.to_string(), write.partition, version)
                .is_ok()
        {
            return self.pods[pod].admitted.push((id, version));
        }
        // A 421: the sidecar may get a newer ring in time, and try those that have not accepted.
        let newer = rng.usize(write.ring..self.rings.len());
        if newer > write.ring
            && self.rings[newer].keeps_writes_from(write.partition, write.first_version)
        {
            write.ring = newer;
            write.sent.remove(&pod);
            self.send(id);
        }
    }

    fn apply(&mut self, pod: usize, rng: &mut Rng) {
        let Some(at) = rng.choice(0..self.pods[pod].admitted.len()) else {
            return;
        };
        let (id, version) = self.pods[pod].admitted.swap_remove(at);
        let partition = self.writes[id].partition;
        self.pods[pod].data[partition].insert(id);
        self.pods[pod].touched[partition] = self.pods[pod].touched[partition].max(version);
        self.writes[id].accepted.insert(pod);
        self.send(id);
    }

    fn confirm(&mut self, pod: usize) {
        let layout = &self.rings[if self.guarded {
            self.pods[pod].ring
        } else {
            self.rings.len() - 1
        }];
        let earlier = |&(id, version): &(usize, u64)| {
            layout.has_changed_since(self.writes[id].partition, version)
        };
        if !self.guarded || !self.pods[pod].admitted.iter().any(earlier) {
            let version = layout.version;
            self.handoff()
                .progress
                .confirmed
                .as_mut()
                .unwrap()
                .insert(pod.to_string(), version);
        }
    }

    /// The operator's call may be from a ring that is no longer the latest.
    fn copy(&mut self, pod: usize, partition: usize, rng: &mut Rng) {
        let layout = &self.rings[rng.usize(self.rings.len().saturating_sub(2)..self.rings.len())];
        let gains = |handoff: &&crate::ring::handoff::Handoff| {
            handoff
                .incoming
                .iter()
                .any(|&member| pod_of(layout, member) == pod)
        };
        let Some((handoff, copy)) = layout
            .handoff(partition)
            .filter(gains)
            .and_then(|handoff| Some((handoff, handoff.copy?)))
        else {
            return;
        };
        let fetched: Vec<usize> = handoff
            .from
            .iter()
            .flat_map(|&from| self.pods[pod_of(layout, from)].data[partition].clone())
            .collect();
        self.pods[pod].data[partition].extend(fetched);
        self.pods[pod].touched[partition] = self.pods[pod].touched[partition].max(copy.version);
        self.handoff()
            .progress
            .copied
            .entry(pod.to_string())
            .or_default()
            .insert(partition, copy.version);
    }

    fn release(&mut self, name: usize) {
        let (layout, pod) = (&self.rings[self.pods[name].ring], &mut self.pods[name]);
        for partition in layout
            .droppable(&name.to_string())
            .into_iter()
            .filter(|&at| pod.touched[at] <= layout.version)
        {
            pod.data[partition].clear();
        }
    }

    fn step(&mut self) {
        self.now += 400;
        let last = &self.rings[self.rings.len() - 1];
        let next = plan(last, &self.members, &self.spec, self.now)
            .unwrap()
            .layout;
        assert!(next.handoffs.as_ref().unwrap().losses.is_empty());
        if next.version > last.version {
            self.rings.push(next);
        }
    }

    fn disturb(&mut self, pod: usize, rng: &mut Rng) {
        let member = &mut self.members[pod];
        match rng.usize(..8) {
            0 => (member.state, member.incarnation) = (State::Down, None),
            1..=3 => (member.state, member.incarnation) = (State::Up, Some(rng.u64(..))),
            4 => self.spec.replicas = rng.usize(1..=4),
            _ => member.member.weight = f64::from(rng.u8(u8::from(pod == 0)..4)),
        }
    }

    /// Returns whether an acknowledged write was ever missing from those who should hold it.
    fn run(&mut self, rng: &mut Rng) -> bool {
        for _ in 0..500 {
            let (pod, partition, sidecar, latest) = (
                rng.usize(..PODS),
                rng.usize(..PARTITIONS),
                rng.usize(..3),
                self.rings.len() - 1,
            );
            match rng.usize(..40) {
                0 => self.disturb(pod, rng),
                1..=2 => self.step(),
                3 => self.sidecars[sidecar] = rng.usize(self.sidecars[sidecar]..=latest),
                4..=8 => self.pods[pod].ring = rng.usize(self.pods[pod].ring..=latest),
                9..=11 => {
                    let (ring, (sent, accepted, acknowledged)) =
                        (self.sidecars[sidecar], Default::default());
                    self.writes.push(Request {
                        partition,
                        ring,
                        first_version: self.rings[ring].version,
                        sent,
                        accepted,
                        acknowledged,
                    });
                    self.send(self.writes.len() - 1);
                }
                12..=17 => self.deliver(rng),
                18..=26 => self.apply(pod, rng),
                27..=31 => self.confirm(pod),
                32..=38 => (0..PARTITIONS).for_each(|partition| self.copy(pod, partition, rng)),
                _ => self.release(pod),
            }
            let ballots: [_; PARTITIONS] =
                std::array::from_fn(|partition| self.ballot(self.rings.len() - 1, partition));
            let lost = |(id, write): (usize, &Request)| {
                let (voters, needed, _) = &ballots[write.partition];
                write.acknowledged
                    && voters
                        .iter()
                        .filter(|&&pod| self.pods[pod].data[write.partition].contains(&id))
                        .count()
                        < *needed
            };
            if self.writes.iter().enumerate().any(lost) {
                return true;
            }
        }
        false
    }
}

#[test]
fn no_acknowledged_write_is_lost_in_thousands_of_histories() {
    each_seed(2000, |rng| {
        assert!(!Simulation::new(rng, true).run(rng), "a write was lost")
    });
}

#[test]
fn without_guards_the_same_histories_lose_writes() {
    let loses = |&seed: &u64| {
        let rng = &mut Rng::with_seed(seed);
        Simulation::new(rng, false).run(rng)
    };
    assert!((0..200).filter(loses).count() > 40);
}

fn timed(write: Write, partitions: usize, replicas: usize) -> Spec {
    let handoff = Some(HandoffSpec {
        after: Some(5 * INTERVAL),
        write,
        progress: Progress::default(),
    });
    Spec {
        handoff,
        ..spec(partitions, replicas, 1)
    }
}

#[test]
fn an_open_hand_off_keeps_its_room_and_a_restart_cancels_it() {
    let spec = Spec {
        limits: Limits {
            total: Amount::Count(2),
            ..unpaced()
        },
        ..timed(Write::Primary, 16, 1)
    };
    let mut members = zoned("aa");
    let mut layout = build(&members[..1], &spec).layout;
    let mut step = |members: &[Candidate], intervals: Millis| {
        let step = plan(&layout, members, &spec, intervals * INTERVAL).unwrap();
        layout = step.layout;
        (step.report.handoffs_open, step.report.moves)
    };
    assert_eq!(
        [0, 0, 4, 5, 5, 6].map(|at| step(&members, at)),
        [(2, 0), (2, 0), (2, 0), (0, 2), (0, 0), (2, 0)]
    );
    members[1].incarnation = Some(9);
    assert_eq!(step(&members, 6), (0, 0));
}

#[test]
fn a_repair_copies_from_a_majority_or_says_what_may_be_missing() {
    let repair = |write: Write, replicas: usize| {
        let spec = timed(write, 8, replicas);
        let layout = build(&zoned("aaaa"), &spec).layout;
        plan(&layout, &zoned("aaa"), &spec, 0).unwrap().layout
    };
    let quorum = repair(Write::Quorum, 3);
    let repairs: Vec<_> = quorum
        .open_handoffs()
        .iter()
        .map(|handoff| (handoff.from.len(), handoff.partial))
        .collect();
    assert_eq!(repairs, [(2, false); 6]);
    assert_eq!(
        repair(Write::Primary, 3)
            .open_handoffs()
            .iter()
            .filter(|handoff| handoff.partial)
            .count(),
        2
    );

    let alone = repair(Write::Primary, 1);
    assert_eq!(
        (
            alone.handoffs.as_ref().unwrap().losses[0].partitions.len(),
            alone.open_handoffs().len()
        ),
        (2, 0)
    );
    assert!(
        alone.droppable("pod-3").is_empty(),
        "it may have the only copy"
    );
}
