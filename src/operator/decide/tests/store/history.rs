//! One history: random events, then time for everything to settle, and then the audit.

use super::application::{PARTITIONS, Volume};
use super::audit::{Audit, Totals, Violation};
use super::model::{Answer, CALLERS, Caller, Faults, Fix, MAX_PODS, Member, Model, WriteRequest};
use super::operator::row_volumes;
use super::sidecar::{ConfigMaps, OlderTables, Sidecar};
use crate::api::conditions::{ConditionType::Balanced, Reason};
use crate::api::spec::Handoff;
use crate::operator::decide::tests::scenario::Scenario;
use crate::replication::write::Awaited;
use crate::ring::duration::Duration;
use crate::ring::routing::{Failover, Write};
use fastrand::Rng;

const EVENTS: usize = 3000;
const MAX_ROUNDS_TO_SETTLE: usize = 400;

type Event = fn(&mut Model, usize);

/// Each event is given a random ordinal. The number is how likely it is, at most.
const WORK: [(u32, Event); 9] = [
    (200, Model::call_member),
    (100, Model::reconcile_pod),
    (250, Model::update_guard),
    (60, |model, ordinal| model.update_caller(ordinal % CALLERS)),
    (300, |model, _| model.deliver_any_call()),
    (700, Model::serve_call),
    (300, |model, _| model.deliver_any_answer()),
    (60, |model, _| model.offer_rings()),
    (40, Model::drop_released_data),
];

const PASS: (u32, Event) = (40, |model, _| model.run_pass());

/// The same for requests, which every history has.
const TRAFFIC: [(u32, Event); 2] = [
    (30, |model, ordinal| model.start_write(ordinal % CALLERS)),
    (30, |model, ordinal| model.start_read(ordinal % CALLERS)),
];

/// The same for what users do and what goes wrong, with the histories in which it may happen.
const CAUSES: [(Faults, u32, Event); 17] = [
    (Faults::None, 2, |model, _| model.scale()),
    (Faults::None, 4, Model::reweigh),
    (Faults::None, 8, Model::silence_watches),
    (Faults::None, 1, |model, _| model.change_replicas()),
    (Faults::None, 1, |model, _| model.change_write()),
    (Faults::None, 1, |model, _| model.restart_operator()),
    (Faults::None, 1, Model::report_failing_writes),
    (Faults::Crashes, 3, Model::crash),
    (Faults::Crashes, 2, Model::fail_readiness),
    (Faults::Crashes, 1, Model::delete_pod),
    (Faults::Crashes, 30, |model, _| model.accept_loss()),
    (Faults::Crashes, 1, Model::restart_caller),
    (Faults::LostMessages, 15, |model, _| model.lose_any_call()),
    (Faults::LostMessages, 8, |model, _| model.lose_any_answer()),
    (Faults::LostMessages, 5, |model, _| model.time_out_any()),
    (Faults::Disasters, 2, Model::lose_volume),
    (Faults::Disasters, 1, |model, _| model.restore_old_table()),
];

pub fn run(seed: u64, faults: Faults, without: Option<Fix>) -> Result<Totals, Violation> {
    let mut model = Model::new(Rng::with_seed(seed), faults, without);
    let events = pick_events(&mut model.rng, faults);
    for _ in 0..EVENTS {
        let event = events[model.rng.usize(..events.len())];
        let ordinal = model.rng.usize(..MAX_PODS);
        event(&mut model, ordinal);
    }
    model.settle();
    model.finish()
}

/// The events of one history, each as often as it is likely. In some histories a party is very
/// slow, and some do without a cause, which reaches states that an even mix would not.
fn pick_events(rng: &mut Rng, faults: Faults) -> Vec<Event> {
    let mut events = Vec::new();
    for (likelihood, event) in WORK.into_iter().chain([PASS]) {
        let divisor = [1, 1, 1, 2, 8][rng.usize(..5)];
        events.extend((0..likelihood / divisor).map(|_| event));
    }
    for (likelihood, event) in TRAFFIC {
        events.extend((0..likelihood).map(|_| event));
    }
    for (first_in, likelihood, event) in CAUSES {
        if faults >= first_in && rng.bool() {
            events.extend((0..likelihood).map(|_| event));
        }
    }
    events
}

impl Model {
    fn new(mut rng: Rng, faults: Faults, without: Option<Fix>) -> Self {
        let mut model = Self {
            scenario: new_scenario(&mut rng),
            rng,
            faults,
            without,
            now: 0,
            stored: ConfigMaps::default(),
            restored: None,
            members: (0..MAX_PODS).map(|_| Member::default()).collect(),
            pods_made: 0,
            callers: Vec::new(),
            writes: Vec::new(),
            reads: Vec::new(),
            calls: Vec::new(),
            answers: Vec::new(),
            audit: Audit::default(),
        };
        model.change_replicas();
        model.change_write();

        let size = model.rng.usize(2..=5);
        model.set_size(size);
        for ordinal in 0..size {
            model.create_pod(ordinal);
            model.pod(ordinal).unwrap().ready = true;
        }
        model.run_pass();
        for ordinal in 0..size {
            model.start_guard(ordinal);
        }
        for _ in 0..CALLERS {
            model.callers.push(Caller {
                sidecar: Sidecar::start(&model.stored),
                last_stamp: 0,
            });
        }
        model
    }

    fn update_guard(&mut self, ordinal: usize) {
        if let Some(mut guard) = self.members[ordinal].guard.take() {
            self.update(&mut guard.sidecar);
            self.members[ordinal].guard = Some(guard);
        }
    }

    fn update_caller(&mut self, caller: usize) {
        let mut sidecar = self.callers[caller].sidecar.clone();
        self.update(&mut sidecar);
        self.callers[caller].sidecar = sidecar;
    }

    /// Each of its two watches gets some of the way to the latest, or both get there.
    fn update(&mut self, sidecar: &mut Sidecar) {
        if self.now < sidecar.silent_until {
            return;
        }
        let mut next = self.stored.latest();
        if self.rng.bool() {
            next.layout = self.rng.usize(sidecar.position.layout..=next.layout);
            next.endpoints = self.rng.usize(sidecar.position.endpoints..=next.endpoints);
        }
        let older = if self.lacks(Fix::NoGoingBack) {
            OlderTables::Followed
        } else {
            OlderTables::Refused
        };
        sidecar.receive(&self.stored, next, older);
    }

    fn silence_watches(&mut self, ordinal: usize) {
        let sidecar = match &mut self.members[ordinal].guard {
            Some(guard) if self.rng.bool() => &mut guard.sidecar,
            _ => &mut self.callers[ordinal % CALLERS].sidecar,
        };
        sidecar.silent_until = self.now + self.rng.i64(1_000..10_000);
    }

    fn restart_caller(&mut self, ordinal: usize) {
        let caller = ordinal % CALLERS;
        for id in 0..self.writes.len() {
            if self.writes[id].caller == caller {
                self.time_out(id);
            }
        }
        self.callers[caller].sidecar = Sidecar::start(&self.stored);
    }

    fn offer_rings(&mut self) {
        for id in 0..self.writes.len() {
            self.offer_ring(id);
        }
    }

    fn deliver_any_call(&mut self) {
        if let Some(index) = self.rng.choice(0..self.calls.len()) {
            self.deliver_call(index);
        }
    }

    fn deliver_any_answer(&mut self) {
        if let Some(index) = self.rng.choice(0..self.answers.len()) {
            let (id, answer) = self.answers.swap_remove(index);
            self.take_answer(id, answer);
        }
    }

    fn lose_any_call(&mut self) {
        if let Some(index) = self.rng.choice(0..self.calls.len()) {
            let call = self.calls.swap_remove(index);
            self.answers.push((call.id, Answer::ConnectionBroke));
        }
    }

    fn lose_any_answer(&mut self) {
        if let Some(index) = self.rng.choice(0..self.answers.len()) {
            self.answers[index].1 = Answer::ConnectionBroke;
        }
    }

    fn time_out_any(&mut self) {
        let recent = self.writes.len().saturating_sub(5)..self.writes.len();
        if let Some(id) = self.rng.choice(recent) {
            self.time_out(id);
        }
    }

    /// With no new cause, every party does its work until the Ring is balanced and all is quiet.
    fn settle(&mut self) {
        for _ in 0..MAX_ROUNDS_TO_SETTLE {
            for ordinal in 0..MAX_PODS {
                for (_, event) in WORK {
                    event(self, ordinal);
                }
            }
            self.run_pass();
            if self.is_settled() {
                return;
            }
        }
        self.audit.report(Violation::NeverSettled);
    }

    fn is_settled(&self) -> bool {
        let status = &self.scenario.ring.status;
        let ring = self.stored.latest_ring();
        let mut guards = self.members.iter().filter_map(|it| it.guard.as_ref());
        // One that waits for a ring though its sidecar has the last can only time out.
        let is_over = |write: &WriteRequest| match write.awaited {
            Some(Awaited::Ring) => write.ring.version() == ring.version(),
            awaited => awaited.is_none(),
        };

        status.reason(Balanced) == Some(Reason::NoMovesLeft)
            && status.members_up == Some(self.size())
            && self.scenario.pods.len() == self.size()
            && self.calls.is_empty()
            && self.answers.is_empty()
            && self.writes.iter().all(is_over)
            && guards.all(|guard| guard.open.is_empty())
    }

    fn finish(mut self) -> Result<Totals, Violation> {
        self.check_holders();
        let ring = self.stored.latest_ring();
        let volumes: Vec<&Volume> = self.members.iter().map(|it| &it.volume).collect();
        if self.faults == Faults::None && ring.endpoints.routing.write != Write::Primary {
            let row_volumes = |partition| row_volumes(&ring, &volumes, partition);
            self.audit.check_no_replica_missed(row_volumes);
        }
        self.audit.finish(&volumes)
    }
}

fn new_scenario(rng: &mut Rng) -> Scenario {
    let mut scenario = Scenario::new();
    scenario.pods.clear();
    let has_timer = rng.u8(..4) == 0;

    let spec = scenario.spec();
    spec.partitions = PARTITIONS;
    spec.topology.clear();
    spec.routing.failover = Failover::None;
    spec.rebalance.interval = Duration::from_secs(1);
    spec.rebalance.max_moves_per_partition = rng.usize(1..=2);
    spec.handoff = Some(Handoff {
        after: has_timer.then(|| Duration::from_secs(1)),
        path: (!has_timer).then(|| "/handoff".to_owned()),
        catch_up: false,
    });
    scenario
}
