//! The queue of events, the network's delays, and the checks.

use super::api_server::ApiServer;
use super::guards::Guard;
use super::operators::Operator;
use crate::ownership::inputs::Inputs;
use crate::ownership::tests::sample::{inputs, record};
use crate::ring::Millis;
use crate::ring::owners::{Owners, Ownership, Promise};
use fastrand::Rng;
use std::collections::BTreeMap;
use std::rc::Rc;

pub const MEMBERS: usize = 3;
pub const PARTITIONS: usize = 3;
const FAULTS_END_AT: Millis = 100_000;
/// The longest fault, a record that is lost at its end, and a failover.
const LONGEST_RECOVERY: Millis = 200_000;

/// A rule that is broken in the wiring, to show that the checks notice.
#[derive(Clone, Copy, PartialEq)]
pub enum Flaw {
    None,
    ShortWait,
    WatchRenews,
    LeaseFromEndOfRead,
    ConfirmationByName,
    RestoredRecordCounts,
    ClockStopsWithProcess,
}

#[derive(Debug, PartialEq)]
pub enum Violation {
    TwoOwners { partition: usize, at: Millis },
    EpochWentBack { partition: usize, at: Millis },
    PromiseTooEarly { at: Millis },
    NeverOwnedAgain,
}

/// One machine's monotonic clock.
#[derive(Clone, Copy)]
pub struct Clock {
    pub offset: Millis,
    pub millis_per_second: Millis,
}

type Event = Box<dyn FnOnce(&mut World)>;

pub struct World {
    pub random: Rng,
    pub flaw: Flaw,
    pub now: Millis,
    pub api: ApiServer,
    /// Every pod that has ever run. One that was force-deleted may still.
    pub guards: Vec<Guard>,
    pub operators: Vec<Operator>,
    /// As it truly is. Operators learn of it late.
    pub inputs: Rc<Inputs>,
    pub backup: Option<Rc<Owners>>,
    events: BTreeMap<(Millis, u64), Event>,
    event_count: u64,
    highest_epochs: [u64; PARTITIONS],
}

impl Clock {
    /// It is up to 1.5% fast or slow.
    pub fn random(random: &mut Rng) -> Self {
        Self {
            offset: random.i64(0..1_000_000),
            millis_per_second: random.i64(985..=1_015),
        }
    }

    pub fn at(self, now: Millis) -> Millis {
        self.offset + now * self.millis_per_second / 1_000
    }
}

impl World {
    pub fn new(seed: u64, flaw: Flaw) -> Self {
        let mut random = Rng::with_seed(seed);
        let mut inputs = inputs(MEMBERS, &[vec![0, 1], vec![1, 2], vec![2, 0]]);
        inputs.lease = random.i64(2_000..12_000);

        // Most histories skip the first minute, in which nobody serves.
        let mut api = ApiServer::default();
        if random.usize(..8) > 0 {
            let mut owners = record(vec![Ownership::Free { since: 0 }; PARTITIONS]);
            owners.uid = "uid-1".to_owned();
            (owners.lease, owners.longest_lease) = (inputs.lease, inputs.lease);
            api.put(Rc::new(owners), false);
        }
        Self {
            random,
            flaw,
            now: 0,
            api,
            guards: Vec::new(),
            operators: Vec::new(),
            inputs: Rc::new(inputs),
            backup: None,
            events: BTreeMap::new(),
            event_count: 0,
            highest_epochs: [0; PARTITIONS],
        }
    }

    pub fn run(mut self) -> Result<(), Violation> {
        for member in self.inputs.clone().present() {
            let switches_at = self.random.i64(0..8_000);
            self.start_guard(&member.pod.instance, switches_at);
        }
        self.start_operator(Millis::MAX);
        self.after(0, Self::inject_faults);

        while let Some(((at, _), event)) = self.events.pop_first() {
            self.now = at;
            event(&mut self);
            let served = self.check()?;
            if self.is_calm() && served == PARTITIONS {
                return Ok(());
            }
            if self.now > FAULTS_END_AT + LONGEST_RECOVERY {
                break;
            }
        }
        Err(Violation::NeverOwnedAgain)
    }

    pub fn is_calm(&self) -> bool {
        self.now >= FAULTS_END_AT
    }

    pub fn after(&mut self, delay: Millis, event: impl FnOnce(&mut Self) + 'static) {
        self.event_count += 1;
        let key = (self.now + delay, self.event_count);
        self.events.insert(key, Box::new(event));
    }

    /// Sends a message one way. Most are quick, a few are very slow, and a few are lost.
    pub fn send(&mut self, arrival: impl FnOnce(&mut Self) + 'static) {
        let luck = if self.is_calm() {
            100
        } else {
            self.random.usize(..100)
        };
        let delay = match luck {
            0 => return,
            1 => self.random.i64(0..30_000),
            2..5 => self.random.i64(0..3_000),
            _ => self.random.i64(0..40),
        };
        self.after(delay, arrival);
    }

    /// Returns how many partitions are being served.
    fn check(&mut self) -> Result<usize, Violation> {
        let at = self.now;
        let mut served_by = [None; PARTITIONS];
        for (index, guard) in self.guards.iter().enumerate() {
            for term in guard.terms_that_pass(at) {
                let partition = term.partition;
                if served_by[partition]
                    .replace(index)
                    .is_some_and(|it| it != index)
                {
                    return Err(Violation::TwoOwners { partition, at });
                }
                if term.epoch < self.highest_epochs[partition] {
                    return Err(Violation::EpochWentBack { partition, at });
                }
                self.highest_epochs[partition] = term.epoch;
            }
        }

        let owners = self.api.map.as_ref().and_then(|map| map.valid_owners());
        let is_promised = owners.is_some_and(|owners| owners.promise == Promise::InForce);
        let is_unleased = |guard: &Guard| at < guard.switches_at && self.is_member(guard);
        if is_promised && self.guards.iter().any(is_unleased) {
            return Err(Violation::PromiseTooEarly { at });
        }
        Ok(served_by.iter().flatten().count())
    }

    pub fn is_member(&self, guard: &Guard) -> bool {
        let mut members = self.inputs.present();
        members.any(|member| member.pod.instance == guard.holder.instance())
    }
}
