//! A seeded simulation of hand-offs, in which rings and requests arrive late and out of order.
//!
//! The planner, the guard's rule and the rule for dropping data are the product's. The stores and
//! the network are modelled. A ring is known by its index among those published, a write by its
//! index among those made, and a pod by its number, which is also its name.

use super::random_input::{each_seed, pick};
use super::support::{build, member, spec};
use crate::plan::{Candidate, HandoffSpec, Progress, Spec, State, plan};
use crate::ring::routing::Write;
use crate::ring::{Layout, MemberId, Millis};
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};

const PARTITIONS: usize = 3;
const PODS: usize = 6;
const SIDECARS: usize = 3;
const EVENTS: usize = 500;

#[test]
fn no_acknowledged_write_is_lost_in_thousands_of_histories() {
    each_seed(2000, |rng| {
        let mut simulation = Simulation::new(rng, Guards::On);
        assert!(!simulation.loses_a_write(rng), "a write was lost");
    });
}

#[test]
fn without_guards_the_same_histories_lose_writes() {
    let loses_a_write = |&seed: &u64| {
        let rng = &mut Rng::with_seed(seed);
        Simulation::new(rng, Guards::Off).loses_a_write(rng)
    };
    assert!((0..200).filter(loses_a_write).count() > 40);
}

#[derive(Clone, Copy, PartialEq)]
enum Guards {
    On,
    Off,
}

#[derive(Default)]
struct Pod {
    /// The ring that its guard and its application have seen.
    ring: usize,
    /// The writes that it has, by partition.
    data: [BTreeSet<usize>; PARTITIONS],
    /// Writes that the guard has let in, and the store has yet to apply.
    admitted: Vec<Message>,
    /// The highest version that has touched each partition. No older ring may drop its data.
    touched: [u64; PARTITIONS],
}

/// A write, as its sidecar sees it.
struct WriteRequest {
    partition: usize,
    /// The ring that it is routed by.
    ring: usize,
    /// The version that it was first routed by.
    first_version: u64,
    sent_to: BTreeSet<usize>,
    accepted_by: BTreeSet<usize>,
    acknowledged: bool,
}

/// A write on its way to one pod.
#[derive(Clone, Copy)]
struct Message {
    write: usize,
    pod: usize,
    /// The version that routed it.
    version: u64,
}

/// The pods that a write goes to.
struct WriteTargets {
    replicas: Vec<usize>,
    /// How many of `replicas` must accept it.
    needed: usize,
    /// All of these must accept it.
    newcomers: Vec<usize>,
}

struct Simulation {
    guards: Guards,
    spec: Spec,
    members: Vec<Candidate>,
    rings: Vec<Layout>,
    pods: [Pod; PODS],
    /// The ring that each sidecar has seen.
    sidecar_rings: [usize; SIDECARS],
    writes: Vec<WriteRequest>,
    network: Vec<Message>,
    now: Millis,
}

fn pods_of(layout: &Layout, members: &[MemberId]) -> Vec<usize> {
    let number = |&member: &MemberId| layout.name_of(member).parse().unwrap();
    members.iter().map(number).collect()
}

impl Simulation {
    fn new(rng: &mut Rng, guards: Guards) -> Self {
        let weight = |pod: usize| if pod < 4 { 1.0 } else { 0.0 };
        let members: Vec<_> = (0..PODS).map(|pod| member(pod, &[], weight(pod))).collect();

        let write = pick(
            rng,
            &[Write::Primary, Write::Quorum, Write::Quorum, Write::All],
        );
        let mut spec = spec(PARTITIONS, rng.usize(1..=3), 0);
        spec.limits.per_partition = rng.u8(1..=2);
        spec.handoff = Some(HandoffSpec {
            progress: Progress {
                confirmed: Some(BTreeMap::new()),
                ..Progress::default()
            },
            ..HandoffSpec::new(None, write)
        });
        Self {
            guards,
            rings: vec![build(&members, &spec).layout],
            spec,
            members,
            pods: std::array::from_fn(|_| Pod::default()),
            sidecar_rings: [0; SIDECARS],
            writes: Vec::new(),
            network: Vec::new(),
            now: 0,
        }
    }

    /// Whether an acknowledged write is ever missing from those who should hold it.
    fn loses_a_write(&mut self, rng: &mut Rng) -> bool {
        for _ in 0..EVENTS {
            self.random_event(rng);
            if (0..PARTITIONS).any(|partition| self.is_missing_a_write(partition)) {
                return true;
            }
        }
        false
    }

    fn random_event(&mut self, rng: &mut Rng) {
        let pod = rng.usize(..PODS);
        let partition = rng.usize(..PARTITIONS);
        let sidecar = rng.usize(..SIDECARS);
        let latest = self.latest_ring();

        match rng.usize(..40) {
            0 => self.change_cluster(pod, rng),
            1..=2 => self.run_planner(),
            3 => self.sidecar_rings[sidecar] = rng.usize(self.sidecar_rings[sidecar]..=latest),
            4..=8 => self.pods[pod].ring = rng.usize(self.pods[pod].ring..=latest),
            9..=11 => self.start_write(sidecar, partition),
            12..=17 => self.deliver_message(rng),
            18..=26 => self.apply_write(pod, rng),
            27..=31 => self.confirm_ring(pod),
            32..=38 => {
                for partition in 0..PARTITIONS {
                    self.copy_partition(pod, partition, rng);
                }
            }
            _ => self.drop_released_data(pod),
        }
    }

    fn is_missing_a_write(&self, partition: usize) -> bool {
        let targets = self.targets(self.latest_ring(), partition);
        let copies_of = |id: usize| {
            let has_it = |&&pod: &&usize| self.pods[pod].data[partition].contains(&id);
            targets.replicas.iter().filter(has_it).count()
        };
        self.writes.iter().enumerate().any(|(id, write)| {
            write.partition == partition && write.acknowledged && copies_of(id) < targets.needed
        })
    }

    fn latest_ring(&self) -> usize {
        self.rings.len() - 1
    }

    fn progress(&mut self) -> &mut Progress {
        &mut self.spec.handoff.as_mut().unwrap().progress
    }

    fn targets(&self, ring: usize, partition: usize) -> WriteTargets {
        let layout = &self.rings[ring];
        let mode = self.spec.handoff.as_ref().unwrap().write;
        let row = layout.table.row(partition);
        let replicas = if mode == Write::Primary {
            &row[..1]
        } else {
            row
        };
        WriteTargets {
            replicas: pods_of(layout, replicas),
            needed: mode.needed(row.len()),
            newcomers: pods_of(layout, layout.newcomers(partition)),
        }
    }

    fn change_cluster(&mut self, pod: usize, rng: &mut Rng) {
        let candidate = &mut self.members[pod];
        match rng.usize(..8) {
            0 => {
                candidate.state = State::Down;
                candidate.incarnation = None;
            }
            1..=3 => {
                candidate.state = State::Up;
                candidate.incarnation = Some(rng.u64(..));
            }
            4 => self.spec.replicas = rng.usize(1..=4),
            _ => {
                // Pod 0 keeps some weight, so that there is always a member to move to.
                let lowest = u8::from(pod == 0);
                candidate.member.weight = f64::from(rng.u8(lowest..4));
            }
        }
    }

    fn run_planner(&mut self) {
        self.now += 400;
        let last = &self.rings[self.latest_ring()];
        let next = plan(last, &self.members, &self.spec, self.now)
            .unwrap()
            .layout;
        assert!(next.handoffs.as_ref().unwrap().losses.is_empty());
        if next.version > last.version {
            self.rings.push(next);
        }
    }

    fn start_write(&mut self, sidecar: usize, partition: usize) {
        let ring = self.sidecar_rings[sidecar];
        self.writes.push(WriteRequest {
            partition,
            ring,
            first_version: self.rings[ring].version,
            sent_to: BTreeSet::new(),
            accepted_by: BTreeSet::new(),
            acknowledged: false,
        });
        self.advance_write(self.writes.len() - 1);
    }

    /// Sends a write to the pods that have not had it, and acknowledges it once enough accept it.
    fn advance_write(&mut self, id: usize) {
        let targets = self.targets(self.writes[id].ring, self.writes[id].partition);
        let write = &mut self.writes[id];
        let version = self.rings[write.ring].version;
        for &pod in targets.replicas.iter().chain(&targets.newcomers) {
            if write.sent_to.insert(pod) {
                self.network.push(Message {
                    write: id,
                    pod,
                    version,
                });
            }
        }

        let has_accepted = |pod: &usize| write.accepted_by.contains(pod);
        let accepted = targets
            .replicas
            .iter()
            .filter(|pod| has_accepted(pod))
            .count();
        if accepted >= targets.needed && targets.newcomers.iter().all(has_accepted) {
            write.acknowledged = true;
        }
    }

    fn deliver_message(&mut self, rng: &mut Rng) {
        let Some(index) = rng.choice(0..self.network.len()) else {
            return;
        };
        let message = self.network[index];
        let layout = &self.rings[self.pods[message.pod].ring];

        // A guard holds back a request that was routed by a newer ring than its own.
        if self.guards == Guards::On && message.version > layout.version {
            return;
        }
        self.network.swap_remove(index);

        let partition = self.writes[message.write].partition;
        let verdict = layout.admits(&message.pod.to_string(), partition, message.version);
        if self.guards == Guards::Off || verdict.is_ok() {
            self.pods[message.pod].admitted.push(message);
        } else {
            self.retry_refused(message, rng);
        }
    }

    /// After a 421, the sidecar may get a newer ring in time, and try those that have not accepted.
    fn retry_refused(&mut self, refused: Message, rng: &mut Rng) {
        let write = &mut self.writes[refused.write];
        let ring = rng.usize(write.ring..self.rings.len());
        let layout = &self.rings[ring];
        if ring > write.ring && layout.keeps_writes_from(write.partition, write.first_version) {
            write.ring = ring;
            write.sent_to.remove(&refused.pod);
            self.advance_write(refused.write);
        }
    }

    fn apply_write(&mut self, pod: usize, rng: &mut Rng) {
        let store = &mut self.pods[pod];
        let Some(index) = rng.choice(0..store.admitted.len()) else {
            return;
        };
        let message = store.admitted.swap_remove(index);
        let write = &mut self.writes[message.write];

        store.data[write.partition].insert(message.write);
        store.touched[write.partition] = store.touched[write.partition].max(message.version);
        write.accepted_by.insert(pod);
        self.advance_write(message.write);
    }

    /// A guard confirms its ring once no write from before a change is still in its store. With no
    /// guard, the operator can only assume that the pod has the latest.
    fn confirm_ring(&mut self, pod: usize) {
        let ring = match self.guards {
            Guards::On => self.pods[pod].ring,
            Guards::Off => self.latest_ring(),
        };
        let layout = &self.rings[ring];
        let is_outdated = |message: &Message| {
            layout.has_changed_since(self.writes[message.write].partition, message.version)
        };
        if self.guards == Guards::On && self.pods[pod].admitted.iter().any(is_outdated) {
            return;
        }

        let version = layout.version;
        let confirmed = self.progress().confirmed.as_mut().unwrap();
        confirmed.insert(pod.to_string(), version);
    }

    /// The operator's call to copy may come from the ring before the latest.
    fn copy_partition(&mut self, pod: usize, partition: usize, rng: &mut Rng) {
        let ring = rng.usize(self.rings.len().saturating_sub(2)..self.rings.len());
        let layout = &self.rings[ring];
        let Some(handoff) = layout.handoff(partition) else {
            return;
        };
        let Some(copy) = handoff.copy else {
            return;
        };
        if !pods_of(layout, &handoff.newcomers).contains(&pod) {
            return;
        }

        for source in pods_of(layout, &handoff.sources) {
            let fetched = self.pods[source].data[partition].clone();
            self.pods[pod].data[partition].extend(fetched);
        }
        let touched = &mut self.pods[pod].touched[partition];
        *touched = copy.version.max(*touched);

        let copied = self.progress().copied.entry(pod.to_string()).or_default();
        copied.insert(partition, copy.version);
    }

    fn drop_released_data(&mut self, pod: usize) {
        let store = &mut self.pods[pod];
        let layout = &self.rings[store.ring];
        for partition in layout.droppable(&pod.to_string()) {
            if store.touched[partition] <= layout.version {
                store.data[partition].clear();
            }
        }
    }
}
