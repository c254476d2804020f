//! One sweep asks each sidecar once, over as many rounds as that takes. It gives one sample.

use super::answer::NoCounts;
use super::limits::MAX_CALLS_PER_ROUND;
use crate::plan::Traffic;
use crate::ring::load::Counts;
use std::collections::{BTreeMap, VecDeque};

/// By the pod's name: its requests a second, or why that is not known.
pub type Rates = BTreeMap<String, Result<f64, NoCounts>>;

pub struct Sweep {
    /// The time since the sweep before this one began, which is about what each answer covers.
    pub seconds: f64,
    pub sample: Traffic,
    pub rates: Rates,
    unasked: VecDeque<String>,
}

impl Sweep {
    /// `pods` keep their order from sweep to sweep, so that each is asked at even intervals.
    pub fn new(pods: impl IntoIterator<Item = String>, partitions: usize, seconds: f64) -> Self {
        Self {
            seconds,
            sample: Traffic::none(partitions),
            rates: BTreeMap::new(),
            unasked: pods.into_iter().collect(),
        }
    }

    /// The pods to ask in the next round.
    pub fn next_round(&mut self) -> Vec<String> {
        let count = self.unasked.len().min(MAX_CALLS_PER_ROUND);
        self.unasked.drain(..count).collect()
    }

    pub fn has_asked_all(&self) -> bool {
        self.unasked.is_empty()
    }

    pub fn record(&mut self, pod: String, answer: Result<Counts, NoCounts>) {
        let rate = answer.and_then(|counts| self.add(&counts));
        self.rates.insert(pod, rate);
    }

    /// A pod that has stopped has taken its traffic with it, so its counts are not missing.
    pub fn keep_running(&mut self, is_running: impl Fn(&str) -> bool) {
        self.rates
            .retain(|pod, rate| rate.is_ok() || is_running(pod));
    }

    /// Answers are added as rates, so one that follows a missed call does not count double.
    fn add(&mut self, counts: &Counts) -> Result<f64, NoCounts> {
        // Scaling a moment up to a whole sweep would pass its noise off as traffic.
        if counts.seconds <= 0.0 || counts.seconds < self.seconds / 2.0 {
            return Err(NoCounts::JustStarted);
        }
        self.sample
            .add_counts(counts, self.seconds / counts.seconds);
        Ok(counts.requests() / counts.seconds)
    }
}
