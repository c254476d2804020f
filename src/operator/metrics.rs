//! The operator's metrics.

mod dropped;

pub use dropped::{DropCounters, DropSeries};

use crate::api::conditions::{ConditionStatus, ConditionType};
use crate::api::membership::Membership;
use crate::api::status::RingStatus;
use crate::cluster::reflector::{Contents, Health, Reflector};
use crate::ownership::inputs::RoutingMode;
use crate::ownership::summary::Summary;
use crate::plan::{LoadReport, Report, State};
use crate::service;
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::Gauge};
use prometheus_client::registry::Registry;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

type MetricLabels = Vec<(&'static str, String)>;
type FloatGauge = Gauge<f64, AtomicU64>;
/// Gives a watch's age, or `None` once the watch has ended.
type WatchProbe = Box<dyn Fn() -> Option<Duration> + Send>;

const STATES: [State; 3] = [State::Up, State::Down, State::Gone];

/// The metrics of the whole process. Those of one Ring are set through [`RingMetrics`].
#[derive(Default)]
pub struct Metrics {
    registry: Registry,
    pub leader: Gauge,
    reconciles: Family<MetricLabels, Counter>,
    errors: Family<MetricLabels, Counter>,
    moves: Family<MetricLabels, Counter>,
    ready: Family<MetricLabels, Gauge>,
    handoffs_sound: Family<MetricLabels, Gauge>,
    condition_healthy: Family<MetricLabels, Gauge>,
    frozen: Family<MetricLabels, Gauge>,
    moves_left: Family<MetricLabels, Gauge>,
    members: Family<MetricLabels, Gauge>,
    imbalance: Family<MetricLabels, FloatGauge>,
    busiest: Family<MetricLabels, FloatGauge>,
    widened: Family<MetricLabels, Gauge>,
    unowned: Family<MetricLabels, Gauge>,
    unowned_for: Family<MetricLabels, FloatGauge>,
    dropped_answers: Family<MetricLabels, Counter>,
    watch_age: FloatGauge,
    watch_probes: Mutex<Vec<WatchProbe>>,
    has_read_lease: AtomicBool,
}

impl Metrics {
    pub fn new() -> Self {
        let mut metrics = Self::default();
        metrics.registry = metrics.register_all();
        metrics
    }

    fn register_all(&self) -> Registry {
        let mut registry = Registry::with_prefix("ringway_operator");

        let help = "1 while this replica leads";
        registry.register("leader", help, self.leader.clone());
        let help = "Passes over a Ring";
        registry.register("reconciles", help, self.reconciles.clone());
        let help = "Passes over a Ring that failed";
        registry.register("errors", help, self.errors.clone());
        let help = "Replicas moved, repairs included";
        registry.register("moves", help, self.moves.clone());
        let help = "1 while a Ring's Ready condition is true";
        registry.register("ready", help, self.ready.clone());
        let help = "0 while a hand-off is stuck, or data may be missing";
        registry.register("handoffs_sound", help, self.handoffs_sound.clone());
        let help = "1 while a Ring's condition has its healthy status";
        registry.register("condition_healthy", help, self.condition_healthy.clone());
        let help = "1 while so many members are down that none is removed";
        registry.register("frozen", help, self.frozen.clone());
        let help = "Replicas that have yet to move";
        registry.register("moves_left", help, self.moves_left.clone());
        let help = "Members, by state";
        registry.register("members", help, self.members.clone());
        let help = "The largest gap from a member's due, over the mean due";
        registry.register("imbalance_ratio", help, self.imbalance.clone());
        let help = "The busiest member's requests, over its share of them";
        registry.register("load_busiest_ratio", help, self.busiest.clone());
        let help = "Partitions that have extra members for their reads";
        registry.register("load_widened_partitions", help, self.widened.clone());
        let help = "Calls for a sidecar's counts that went wrong, by cause";
        registry.register("load_answers_dropped", help, self.dropped_answers.clone());
        let help = "With exclusive, the partitions that have no owner";
        registry.register("partitions_unowned", help, self.unowned.clone());
        let help = "How long the one that has waited longest has had no owner, or 0";
        registry.register("unowned_seconds", help, self.unowned_for.clone());
        let help = "How long the stalest watch has been behind";
        registry.register("watch_age_seconds", help, self.watch_age.clone());

        registry
    }

    pub fn record_lease_read(&self) {
        self.has_read_lease.store(true, Ordering::Relaxed);
    }

    pub fn has_read_lease(&self) -> bool {
        self.has_read_lease.load(Ordering::Relaxed)
    }

    /// Counts a watch in `watch_age_seconds`, for as long as it runs.
    pub fn track_watch<V: Send + Sync + 'static>(&self, reflector: &Reflector<V>) {
        self.track(reflector, Contents::age);
    }

    /// The same, for a watch that may be forbidden on purpose.
    pub fn track_optional_watch<V: Send + Sync + 'static>(&self, reflector: &Reflector<V>) {
        self.track(reflector, |contents| match contents.health {
            Health::Forbidden => Duration::ZERO,
            Health::Current | Health::Behind => contents.age(),
        });
    }

    fn track<V>(&self, reflector: &Reflector<V>, age_of: fn(&Contents<V>) -> Duration)
    where
        V: Send + Sync + 'static,
    {
        let contents = reflector.contents.clone();
        let probe = move || {
            let is_running = contents.has_changed().is_ok();
            is_running.then(|| age_of(&contents.borrow()))
        };

        let mut probes = self.lock_watch_probes();
        probes.retain(|probe| probe().is_some());
        probes.push(Box::new(probe));
    }

    /// The reply to `/metrics`.
    pub fn scrape(&self) -> service::FullResponse {
        let probes = self.lock_watch_probes();
        let stalest = probes.iter().filter_map(|probe| probe()).max();
        drop(probes);
        self.watch_age
            .set(stalest.unwrap_or_default().as_secs_f64());
        service::metrics(&self.registry)
    }

    fn lock_watch_probes(&self) -> MutexGuard<'_, Vec<WatchProbe>> {
        self.watch_probes
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

/// One Ring's series. They are removed when this is dropped.
pub struct RingMetrics {
    all: Arc<Metrics>,
    labels: MetricLabels,
}

impl RingMetrics {
    pub fn new(all: Arc<Metrics>, namespace: &str, ring: &str) -> Self {
        let labels = vec![
            ("namespace", namespace.to_owned()),
            ("ring", ring.to_owned()),
        ];
        Self { all, labels }
    }

    pub fn count_pass(&self) {
        self.all.reconciles.get_or_create(&self.labels).inc();
    }

    pub fn count_error(&self) {
        self.all.errors.get_or_create(&self.labels).inc();
    }

    pub fn count_moves(&self, moves: usize) {
        let counter = self.all.moves.get_or_create(&self.labels);
        counter.inc_by(moves as u64);
    }

    pub fn record_plan(&self, membership: &Membership, report: &Report) {
        for state in STATES {
            let gauge = self.all.members.get_or_create(&self.labels_for(state));
            gauge.set(membership.count(state) as i64);
        }
        self.set(&self.all.frozen, membership.endpoints.frozen.into());
        self.set(&self.all.moves_left, report.moves_left as i64);

        let gauge = self.all.imbalance.get_or_create(&self.labels);
        gauge.set(imbalance(report));
    }

    /// With `None`, the series is removed, so that no old figure passes for a current one.
    pub fn record_load(&self, figures: Option<&LoadReport>) {
        if let Some(figures) = figures {
            let gauge = self.all.busiest.get_or_create(&self.labels);
            gauge.set(figures.busiest);
        } else {
            self.all.busiest.remove(&self.labels);
        }
    }

    /// There are no series with `None`, nor while requests need no owner yet.
    pub fn record_owners(&self, summary: Option<&Summary>) {
        let Some(summary) = summary.filter(|it| it.routing_mode == RoutingMode::Owners) else {
            self.all.unowned.remove(&self.labels);
            self.all.unowned_for.remove(&self.labels);
            return;
        };
        self.set(&self.all.unowned, summary.unowned.len() as i64);
        let waited = summary.unowned_since.map_or(0, |it| service::now() - it);
        let gauge = self.all.unowned_for.get_or_create(&self.labels);
        gauge.set(service::duration(waited).as_secs_f64());
    }

    pub fn drop_series(&self) -> DropSeries {
        DropSeries::new(&self.all.dropped_answers, &self.labels)
    }

    pub fn record_status(&self, status: &RingStatus) {
        let is_ready = status.is(ConditionType::Ready, ConditionStatus::True);
        self.set(&self.all.ready, is_ready.into());

        // A Ring without hand-offs has no such condition, and counts as sound.
        let is_sound = !status.is(ConditionType::HandoffsSound, ConditionStatus::False);
        self.set(&self.all.handoffs_sound, is_sound.into());

        if let Some(load) = &status.load {
            self.set(&self.all.widened, load.widened_partitions as i64);
        } else {
            self.all.widened.remove(&self.labels);
        }

        let gauges = &self.all.condition_healthy;
        for &kind in ConditionType::ALL {
            let labels = self.labels_with("condition", kind.as_str());
            if status.condition(kind).is_some() {
                let is_healthy = status.is(kind, kind.healthy_status());
                gauges.get_or_create(&labels).set(is_healthy.into());
            } else {
                gauges.remove(&labels);
            }
        }
    }

    fn set(&self, gauges: &Family<MetricLabels, Gauge>, value: i64) {
        gauges.get_or_create(&self.labels).set(value);
    }

    fn labels_for(&self, state: State) -> MetricLabels {
        let name = match state {
            State::Up => "up",
            State::Down => "down",
            State::Gone => "gone",
        };
        self.labels_with("state", name)
    }

    fn labels_with(&self, name: &'static str, value: &str) -> MetricLabels {
        let mut labels = self.labels.clone();
        labels.push((name, value.to_owned()));
        labels
    }
}

impl Drop for RingMetrics {
    fn drop(&mut self) {
        let all = &self.all;
        for counters in [&all.reconciles, &all.errors, &all.moves] {
            counters.remove(&self.labels);
        }
        for gauges in [
            &all.ready,
            &all.handoffs_sound,
            &all.frozen,
            &all.moves_left,
            &all.widened,
        ] {
            gauges.remove(&self.labels);
        }
        for state in STATES {
            all.members.remove(&self.labels_for(state));
        }
        for kind in ConditionType::ALL {
            let labels = self.labels_with("condition", kind.as_str());
            all.condition_healthy.remove(&labels);
        }
        all.imbalance.remove(&self.labels);
        all.busiest.remove(&self.labels);
        self.record_owners(None);
    }
}

/// The largest gap between what a member holds and what it is due, over the mean due.
fn imbalance(report: &Report) -> f64 {
    let members = &report.members;
    let total_due: f64 = members.iter().map(|member| member.due).sum();
    let mean_due = total_due / members.len().max(1) as f64;
    let largest_gap = members
        .iter()
        .map(|member| (f64::from(member.replicas) - member.due).abs())
        .fold(0.0, f64::max);

    if mean_due > 0.0 {
        largest_gap / mean_due
    } else {
        0.0
    }
}
