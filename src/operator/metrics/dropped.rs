//! Counts the sidecars' answers that were dropped, for one Ring.

use crate::operator::load::answer::DropCause;
use prometheus_client::metrics::{counter::Counter, family::Family};

type MetricLabels = Vec<(&'static str, String)>;

/// One series for each cause. They start at 0, and are removed when this is dropped.
pub struct DropSeries {
    family: Family<MetricLabels, Counter>,
    labels: [MetricLabels; DropCause::ALL.len()],
}

/// For the thread that collects. It may outlive the series for a moment, and cannot revive them.
pub struct DropCounters([Counter; DropCause::ALL.len()]);

impl DropSeries {
    pub fn new(family: &Family<MetricLabels, Counter>, ring_labels: &MetricLabels) -> Self {
        let labels_for = |cause: DropCause| {
            let mut labels = ring_labels.clone();
            labels.push(("cause", cause.as_str().to_owned()));
            labels
        };
        Self {
            family: family.clone(),
            labels: DropCause::ALL.map(labels_for),
        }
    }

    pub fn counters(&self) -> DropCounters {
        let counter_for = |labels| self.family.get_or_create(labels).clone();
        DropCounters(self.labels.each_ref().map(counter_for))
    }
}

impl Drop for DropSeries {
    fn drop(&mut self) {
        for labels in &self.labels {
            self.family.remove(labels);
        }
    }
}

impl DropCounters {
    pub fn count(&self, cause: DropCause) {
        self.0[cause as usize].inc();
    }
}
