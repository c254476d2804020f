//! The sidecar's metrics. No label takes its value from a request or a member.

use super::lease::Lease;
use super::snapshot::Snapshot;
use crate::proxy::message::Cause;
use crate::proxy::upstream::RequestClass;
use crate::service::{duration, time_since_boot};
use http::StatusCode;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::Gauge};
use prometheus_client::registry::{Metric, Registry};
use std::sync::atomic::AtomicU64;
use std::time::Duration;
use tokio::{sync::watch, time::Instant};

const STATUS_CLASSES: [&str; 5] = ["1xx", "2xx", "3xx", "4xx", "5xx"];

/// Counters that differ in one label, given as its name and its value.
type LabelledCounter = Family<[(&'static str, &'static str); 1], Counter>;

pub struct Metrics {
    pub registry: Registry,
    /// In the order of `STATUS_CLASSES`, so that a request need not look its counter up.
    requests: [Counter; 5],
    request_duration: Histogram,
    errors: LabelledCounter,
    pub retries: Counter,
    pub abandoned_writes: Counter,
    pub evicted_streams: Counter,
    pub rings_refused: Counter,
    pub lease_reads: Counter,
    lease_left: Gauge<f64, AtomicU64>,
    partitions_owned: Gauge,
    ring_version: Gauge,
    ring_age: Gauge<f64, AtomicU64>,
    members_passed_over: Gauge,
    watch_age: Gauge<f64, AtomicU64>,
    watch_behind_since: watch::Sender<Option<Instant>>,
}

impl Metrics {
    pub fn new() -> Self {
        let mut registry = Registry::with_prefix("ringway_proxy");

        let by_class: LabelledCounter = register(
            &mut registry,
            "requests",
            "Requests answered, by the class of the status",
        );
        let requests =
            STATUS_CLASSES.map(|class| by_class.get_or_create(&[("class", class)]).clone());

        let request_duration = Histogram::new(exponential_buckets(0.000_25, 2.0, 18));
        registry.register(
            "request_duration_seconds",
            "Time until the response's headers",
            request_duration.clone(),
        );

        Self {
            requests,
            request_duration,
            errors: register(
                &mut registry,
                "errors",
                "Replies that the proxy made itself, by cause",
            ),
            retries: register(&mut registry, "retries", "Tries after a request's first"),
            abandoned_writes: register(
                &mut registry,
                "abandoned_writes",
                "Writes to a slow replica that were given up",
            ),
            evicted_streams: register(
                &mut registry,
                "evicted_streams",
                "Streams and connections that were ended to free memory",
            ),
            rings_refused: register(
                &mut registry,
                "rings_refused",
                "Rings that could not be read or were outdated, and were ignored",
            ),
            lease_reads: register(
                &mut registry,
                "lease_reads",
                "Calls to the API server to renew the lease",
            ),
            lease_left: register(
                &mut registry,
                "lease_left_seconds",
                "How long this guard may go on serving without a renewal, or 0",
            ),
            partitions_owned: register(
                &mut registry,
                "partitions_owned",
                "Partitions that this guard serves as their only owner",
            ),
            ring_version: register(
                &mut registry,
                "ring_version",
                "The version of the table in use, or 0",
            ),
            ring_age: register(
                &mut registry,
                "ring_age_seconds",
                "Time since the table or the endpoints last changed",
            ),
            members_passed_over: register(
                &mut registry,
                "members_passed_over",
                "Members that are Ready, but fail this sidecar",
            ),
            watch_age: register(
                &mut registry,
                "watch_age_seconds",
                "How long the ring has not been watched, or 0",
            ),
            watch_behind_since: watch::Sender::new(None),
            registry,
        }
    }

    /// `None` while the watches of the ring work.
    pub fn set_watch_behind_since(&self, since: Option<Instant>) {
        self.watch_behind_since.send_replace(since);
    }

    /// Call it before a scrape.
    pub fn record_watch_age(&self) {
        let since = *self.watch_behind_since.borrow();
        let age = since.map_or(Duration::ZERO, |since| since.elapsed());
        self.watch_age.set(age.as_secs_f64());
    }

    /// Call it before a scrape.
    pub fn record_lease(&self, lease: &Lease) {
        let holder = lease.holder();
        let now = time_since_boot();
        let left = duration(holder.lease_left(now));
        self.lease_left.set(left.as_secs_f64());
        self.partitions_owned.set(holder.terms(now).len() as i64);
    }

    pub fn record_response(&self, status: StatusCode, duration: Duration) {
        let class = usize::from(status.as_u16() / 100).clamp(1, 5);
        self.requests[class - 1].inc();
        self.request_duration.observe(duration.as_secs_f64());
    }

    pub fn record_error(&self, cause: Cause) {
        self.errors.get_or_create(&[("cause", cause.name())]).inc();
    }

    /// Sets the gauges that describe the ring. Call it before a scrape.
    pub fn record_ring(&self, snapshot: &Snapshot) {
        self.ring_version.set(snapshot.version() as i64);
        self.ring_age
            .set(snapshot.loaded_at.elapsed().as_secs_f64());
        let passed_over = snapshot.member_ids().filter(|&member| {
            snapshot.is_up(member) && snapshot.peer(member).is_passed_over(RequestClass::Read)
        });
        self.members_passed_over.set(passed_over.count() as i64);
    }
}

fn register<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}
