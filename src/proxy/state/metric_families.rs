//! The names of the sidecar's metrics. No label takes its value from a request or a member.

use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::Gauge};
use prometheus_client::registry::{Metric, Registry};
use std::sync::atomic::AtomicU64;

pub(super) type Labels = Vec<(&'static str, String)>;
pub(super) type Seconds = Gauge<f64, AtomicU64>;

/// Each ring has its own series in each family.
pub struct MetricFamilies {
    pub registry: Registry,
    /// All rings share the memory.
    pub evicted_streams: Counter,
    pub(super) requests: Family<Labels, Counter>,
    pub(super) request_duration: Family<Labels, Histogram>,
    pub(super) errors: Family<Labels, Counter>,
    pub(super) retries: Family<Labels, Counter>,
    pub(super) abandoned_writes: Family<Labels, Counter>,
    pub(super) rings_refused: Family<Labels, Counter>,
    pub(super) lease_reads: Family<Labels, Counter>,
    pub(super) lease_left: Family<Labels, Seconds>,
    pub(super) partitions_owned: Family<Labels, Gauge>,
    pub(super) ring_version: Family<Labels, Gauge>,
    pub(super) ring_age: Family<Labels, Seconds>,
    pub(super) members_passed_over: Family<Labels, Gauge>,
    pub(super) watch_age: Family<Labels, Seconds>,
}

impl MetricFamilies {
    pub fn new() -> Self {
        let mut registry = Registry::with_prefix("ringway_proxy");
        let request_duration: Family<Labels, Histogram> =
            Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.000_25, 2.0, 18)));
        registry.register(
            "request_duration_seconds",
            "Time until the response's headers",
            request_duration.clone(),
        );

        Self {
            request_duration,
            requests: register(
                &mut registry,
                "requests",
                "Requests answered, by the class of the status",
            ),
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
            registry,
        }
    }
}

fn register<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}
