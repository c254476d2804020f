//! Turns a series of counts into a steady estimate of the traffic.
//!
//! The estimate is a long average, so that noise and short swings move nothing. To follow a real
//! change at once, it starts again when the traffic has been clearly different for `patience`
//! batches in a row. Each pattern that ends soon doubles the patience, so traffic that swings to
//! and fro is soon levelled for its mean.

mod departures;
mod shrinkage;

pub use shrinkage::without_chance;

use super::model::traffic::Traffic;
use departures::Departures;
use std::sync::Arc;

/// With fewer requests a second for each member, a sample is ignored. So a quiet night's probes
/// do not take the place of the day's traffic.
const MIN_RATE: f64 = 1.0;
/// Samples are gathered into *batches* of at least this many requests for each member.
const MIN_BATCH: f64 = 200.0;

const MIN_PATIENCE: u32 = 2;
/// A pattern that lasts for this many batches is always followed.
const MAX_PATIENCE: u32 = 64;
/// A pattern that ends within this many batches is a swing.
const LONGEST_SWING: u32 = 40;
/// The patience halves after this many batches in which nothing has tried it.
const CALM_BATCHES: u32 = 128;

/// The average covers this many times `patience` batches, so that one swing is a small part of it.
const MEMORY_IN_PATIENCES: f64 = 128.0;
/// It also covers at least this many requests for each member, which leaves about 0.5% to chance.
const MIN_MEMORY: f64 = 40_000.0;

/// Fed with one sample after another, it keeps the estimate to plan by.
pub struct Estimator {
    /// The samples that are not yet enough for a batch.
    batch: Option<Traffic>,
    average: Option<Traffic>,
    /// The average, less what chance explains.
    estimate: Option<Arc<Traffic>>,
    departures: Departures,
    patience: u32,
    calm_batches: u32,
    /// The batches since the pattern began that the average last started again for.
    pattern_age: u32,
}

impl Default for Estimator {
    fn default() -> Self {
        Self {
            batch: None,
            average: None,
            estimate: None,
            departures: Departures::default(),
            patience: MIN_PATIENCE,
            calm_batches: 0,
            pattern_age: u32::MAX,
        }
    }
}

impl Estimator {
    /// Adds what all sidecars routed in `seconds`, to a ring with this many members.
    pub fn add(&mut self, mut sample: Traffic, seconds: f64, members: usize) {
        let known = self.batch.as_ref().or(self.average.as_ref());
        if known.is_some_and(|known| known.partitions() != sample.partitions()) {
            *self = Self::default();
        }
        let members = members.max(1);
        if Self::is_too_little(&sample, seconds, members) {
            return;
        }

        if let Some(earlier) = self.batch.take() {
            sample.add(&earlier);
        }
        if sample.total() < MIN_BATCH * members as f64 {
            self.batch = Some(sample);
        } else {
            self.add_batch(sample, members);
        }
    }

    /// Whether `add` would ignore a sample.
    pub fn is_too_little(sample: &Traffic, seconds: f64, members: usize) -> bool {
        sample.total() < MIN_RATE * seconds * members as f64
    }

    /// `None` until there has been enough traffic to tell.
    pub fn estimate(&self) -> Option<Arc<Traffic>> {
        self.estimate.clone()
    }

    fn add_batch(&mut self, mut batch: Traffic, members: usize) {
        if let Some(average) = self.average.take() {
            let streak = self.departures.record(&average, &batch, members);
            self.pattern_age = self.pattern_age.saturating_add(1);
            if streak >= self.patience {
                self.start_again(streak);
            } else {
                self.track_calm(streak);
                batch = self.merged(average, batch, streak, members);
            }
        }
        self.estimate = Some(Arc::new(without_chance(batch.clone())));
        self.average = Some(batch);
    }

    fn merged(&self, mut average: Traffic, batch: Traffic, streak: u32, members: usize) -> Traffic {
        let memory = self.memory(&batch, members);
        average.scale(f64::min(memory / average.total(), 1.0));
        average.add(&batch);
        average.latest = (streak >= MIN_PATIENCE).then(|| Box::new(batch));
        average
    }

    /// The new pattern has lasted for `streak` batches.
    fn start_again(&mut self, streak: u32) {
        let was_swing = self.pattern_age.saturating_sub(streak) <= LONGEST_SWING;
        self.patience = if was_swing {
            MAX_PATIENCE.min(self.patience * 2)
        } else {
            MIN_PATIENCE
        };
        self.departures = Departures::default();
        self.calm_batches = 0;
        self.pattern_age = streak;
    }

    fn track_calm(&mut self, streak: u32) {
        if streak >= self.patience / 2 {
            self.calm_batches = 0;
            return;
        }
        self.calm_batches += 1;
        if self.calm_batches == CALM_BATCHES {
            self.patience = MIN_PATIENCE.max(self.patience / 2);
            self.calm_batches = 0;
        }
    }

    /// The most requests that the average keeps from before this batch.
    fn memory(&self, batch: &Traffic, members: usize) -> f64 {
        let for_swings = MEMORY_IN_PATIENCES * f64::from(self.patience) * batch.total();
        for_swings.max(MIN_MEMORY * members as f64)
    }
}
