//! The operator's metrics.

use crate::cluster::reflector::{Health, Reflector};
use crate::plan::{Report, State};
use crate::{api::membership::Membership, service};
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::Gauge};
use prometheus_client::registry::Registry;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

pub type RingLabels = Vec<(&'static str, String)>;
/// A mirror's health, or `None` once it has ended.
type Probe = Box<dyn Fn() -> Option<Health> + Send>;

const STATES: [(State, &str); 3] = [
    (State::Up, "up"),
    (State::Down, "down"),
    (State::Gone, "gone"),
];

#[derive(Default)]
pub struct Metrics {
    registry: Registry,
    pub leader: Gauge,
    pub reconciles: Family<RingLabels, Counter>,
    pub errors: Family<RingLabels, Counter>,
    pub moves: Family<RingLabels, Counter>,
    pub ready: Family<RingLabels, Gauge>,
    pub handoffs_sound: Family<RingLabels, Gauge>,
    frozen: Family<RingLabels, Gauge>,
    moves_left: Family<RingLabels, Gauge>,
    members: Family<RingLabels, Gauge>,
    imbalance: Family<RingLabels, Gauge<f64, AtomicU64>>,
    watch_age: Gauge<f64, AtomicU64>,
    watches: Mutex<Vec<Probe>>,
    seen_lease: AtomicBool,
}

fn with_state(ring: &RingLabels, state: &str) -> RingLabels {
    [ring.as_slice(), &[("state", state.to_owned())]].concat()
}

impl Metrics {
    pub fn new() -> Self {
        let it = Self::default();
        let mut registry = Registry::with_prefix("ringway_operator");
        registry.register("leader", "1 while this replica leads", it.leader.clone());
        registry.register("reconciles", "Passes over a Ring", it.reconciles.clone());
        registry.register(
            "errors",
            "Passes over a Ring that failed",
            it.errors.clone(),
        );
        registry.register(
            "moves",
            "Replicas moved, repairs included",
            it.moves.clone(),
        );
        registry.register(
            "ready",
            "1 while a Ring's Ready condition is true",
            it.ready.clone(),
        );
        registry.register(
            "handoffs_sound",
            "0 while a hand-off is stuck, or data may be missing",
            it.handoffs_sound.clone(),
        );
        registry.register(
            "frozen",
            "1 while so many members are down that none is removed",
            it.frozen.clone(),
        );
        registry.register(
            "moves_left",
            "Replicas that have yet to move",
            it.moves_left.clone(),
        );
        registry.register("members", "Members, by state", it.members.clone());
        registry.register(
            "imbalance_ratio",
            "The largest gap from a member's due, over the mean due",
            it.imbalance.clone(),
        );
        registry.register(
            "watch_age_seconds",
            "How long the stalest watch has been behind",
            it.watch_age.clone(),
        );
        Self { registry, ..it }
    }

    pub fn saw_lease(&self) {
        self.seen_lease.store(true, Ordering::Relaxed);
    }

    pub fn has_seen_lease(&self) -> bool {
        self.seen_lease.load(Ordering::Relaxed)
    }

    pub fn track<V: Send + Sync + 'static>(&self, mirror: &Reflector<V>) {
        let contents = mirror.contents.clone();
        let mut watches = self.watches.lock().unwrap_or_else(PoisonError::into_inner);
        watches.retain(|probe| probe().is_some());
        watches.push(Box::new(move || {
            contents
                .has_changed()
                .is_ok()
                .then(|| contents.borrow().health)
        }));
    }

    pub fn observe(&self, ring: &RingLabels, membership: &Membership, report: &Report) {
        for (state, name) in STATES {
            self.members
                .get_or_create(&with_state(ring, name))
                .set(membership.count(state) as i64);
        }
        self.frozen
            .get_or_create(ring)
            .set(membership.endpoints.frozen.into());
        self.moves_left
            .get_or_create(ring)
            .set(report.moves_left as i64);
        let mean = report.members.iter().map(|member| member.due).sum::<f64>()
            / report.members.len().max(1) as f64;
        let gap = report
            .members
            .iter()
            .map(|member| (f64::from(member.replicas) - member.due).abs())
            .fold(0.0, f64::max);
        self.imbalance
            .get_or_create(ring)
            .set(if mean > 0.0 { gap / mean } else { 0.0 });
    }

    pub fn forget(&self, ring: &RingLabels) {
        for counter in [&self.reconciles, &self.errors, &self.moves] {
            counter.remove(ring);
        }
        for gauge in [
            &self.ready,
            &self.handoffs_sound,
            &self.frozen,
            &self.moves_left,
        ] {
            gauge.remove(ring);
        }
        for (_, state) in STATES {
            self.members.remove(&with_state(ring, state));
        }
        self.imbalance.remove(ring);
    }

    pub fn scrape(&self) -> service::Reply {
        let age = |probe: &Probe| match probe() {
            Some(Health::Behind(since)) => since.elapsed().as_secs_f64(),
            _ => 0.0,
        };
        let oldest = self
            .watches
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .iter()
            .map(age)
            .fold(0.0, f64::max);
        self.watch_age.set(oldest);
        service::metrics(&self.registry)
    }
}
