//! The sidecar's metrics. No label takes its value from a request or a member.

use super::{refusal::Cause, snapshot::Snapshot};
use crate::service;
use http::StatusCode;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::Gauge};
use prometheus_client::registry::Registry;
use std::{sync::atomic::AtomicU64, time::Duration};

type Label = [(&'static str, &'static str); 1];

pub struct Metrics {
    registry: Registry,
    /// By the status's first digit, looked up once so that a request need not.
    requests: [Counter; 5],
    latency: Histogram,
    errors: Family<Label, Counter>,
    pub retries: Counter,
    pub abandoned_writes: Counter,
    pub rings_refused: Counter,
    version: Gauge,
    age: Gauge<f64, AtomicU64>,
    passed_over: Gauge,
}

impl Metrics {
    pub fn new() -> Self {
        let by_class = Family::<Label, Counter>::default();
        let it = Self {
            registry: Registry::default(),
            requests: ["1xx", "2xx", "3xx", "4xx", "5xx"]
                .map(|class| by_class.get_or_create(&[("class", class)]).clone()),
            latency: Histogram::new(exponential_buckets(0.000_25, 2.0, 18)),
            errors: Family::default(),
            retries: Counter::default(),
            abandoned_writes: Counter::default(),
            rings_refused: Counter::default(),
            version: Gauge::default(),
            age: Gauge::default(),
            passed_over: Gauge::default(),
        };
        let mut registry = Registry::with_prefix("ringway_proxy");
        registry.register(
            "requests",
            "Requests answered, by the class of the status",
            by_class,
        );
        registry.register(
            "request_duration_seconds",
            "Time until the response's headers",
            it.latency.clone(),
        );
        registry.register(
            "errors",
            "Replies that the proxy made itself, by cause",
            it.errors.clone(),
        );
        registry.register(
            "retries",
            "Tries after a request's first",
            it.retries.clone(),
        );
        registry.register(
            "abandoned_writes",
            "Writes to a slow replica that were given up",
            it.abandoned_writes.clone(),
        );
        registry.register(
            "rings_refused",
            "Rings that could not be read, and were ignored",
            it.rings_refused.clone(),
        );
        registry.register(
            "ring_version",
            "The version of the table in use, or 0",
            it.version.clone(),
        );
        registry.register(
            "ring_age_seconds",
            "Time since the table or the endpoints last changed",
            it.age.clone(),
        );
        registry.register(
            "members_passed_over",
            "Members that are Ready, but fail this sidecar",
            it.passed_over.clone(),
        );
        Self { registry, ..it }
    }

    pub fn answered(&self, status: StatusCode, took: Duration) {
        self.requests[usize::from(status.as_u16() / 100).clamp(1, 5) - 1].inc();
        self.latency.observe(took.as_secs_f64());
    }

    pub fn refused(&self, cause: Cause) {
        self.errors.get_or_create(&[("cause", cause.name())]).inc();
    }

    pub fn scrape(&self, snapshot: Option<&Snapshot>) -> service::Reply {
        if let Some(snapshot) = snapshot {
            self.version.set(snapshot.ring.version() as i64);
            self.age.set(snapshot.loaded.elapsed().as_secs_f64());
            let failing = snapshot
                .peers
                .iter()
                .zip(&snapshot.up)
                .filter(|(peer, up)| **up && peer.is_suspect());
            self.passed_over.set(failing.count() as i64);
        }
        service::metrics(&self.registry)
    }
}
