//! Records one ring's metrics.

use super::lease::Lease;
use super::metric_families::{Labels, MetricFamilies, Seconds};
use super::snapshot::Snapshot;
use crate::proxy::message::Cause;
use crate::proxy::upstream::RequestClass;
use crate::service::{duration, time_since_boot};
use http::StatusCode;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::Gauge};
use std::time::Duration;
use tokio::{sync::watch, time::Instant};

const STATUS_CLASSES: [&str; 5] = ["1xx", "2xx", "3xx", "4xx", "5xx"];

/// One ring's series.
pub struct Metrics {
    /// What all of its series have.
    labels: Labels,
    /// In the order of `STATUS_CLASSES`, so that a request need not look its counter up.
    requests: [Counter; 5],
    request_duration: Histogram,
    errors: Family<Labels, Counter>,
    pub retries: Counter,
    pub abandoned_writes: Counter,
    pub rings_refused: Counter,
    pub lease_reads: Counter,
    lease_left: Seconds,
    partitions_owned: Gauge,
    ring_version: Gauge,
    ring_age: Seconds,
    members_passed_over: Gauge,
    watch_age: Seconds,
    watch_behind_since: watch::Sender<Option<Instant>>,
}

impl Metrics {
    /// `ring` is for a label, which only a sidecar with several rings has.
    pub fn new(families: &MetricFamilies, ring: Option<String>) -> Self {
        let labels: Labels = ring.into_iter().map(|name| ("ring", name)).collect();
        let of_class = |class| {
            let labels = with_label(&labels, "class", class);
            families.requests.get_or_create_owned(&labels)
        };
        Self {
            requests: STATUS_CLASSES.map(of_class),
            request_duration: families.request_duration.get_or_create_owned(&labels),
            errors: families.errors.clone(),
            retries: families.retries.get_or_create_owned(&labels),
            abandoned_writes: families.abandoned_writes.get_or_create_owned(&labels),
            rings_refused: families.rings_refused.get_or_create_owned(&labels),
            lease_reads: families.lease_reads.get_or_create_owned(&labels),
            lease_left: families.lease_left.get_or_create_owned(&labels),
            partitions_owned: families.partitions_owned.get_or_create_owned(&labels),
            ring_version: families.ring_version.get_or_create_owned(&labels),
            ring_age: families.ring_age.get_or_create_owned(&labels),
            members_passed_over: families.members_passed_over.get_or_create_owned(&labels),
            watch_age: families.watch_age.get_or_create_owned(&labels),
            watch_behind_since: watch::Sender::new(None),
            labels,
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
        let labels = with_label(&self.labels, "cause", cause.name());
        self.errors.get_or_create(&labels).inc();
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

fn with_label(labels: &Labels, name: &'static str, value: &str) -> Labels {
    let mut labels = labels.clone();
    labels.push((name, value.to_owned()));
    labels
}
