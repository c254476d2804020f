//! Remembers each sidecar from sweep to sweep, to tell how much of the traffic a sweep lacks.

use super::answer::NoCounts;
use super::reading::SilentSidecars;
use super::streak::Streak;
use super::sweep::Rates;
use crate::api::describe;
use std::collections::BTreeMap;

/// After this many sweeps, the others may go on without a sidecar that gives no counts.
pub const SWEEPS_UNTIL_WRITTEN_OFF: u32 = 20;
/// The least requests a second that a sidecar is assumed to make before it has been heard.
const MIN_ASSUMED_RATE: f64 = 1.0;
const MAX_PODS_NAMED: usize = 5;

/// By the pod's name.
#[derive(Default)]
pub struct SidecarHistories(BTreeMap<String, History>);

#[derive(Default)]
struct History {
    /// Its requests a second when it was last heard.
    rate: Option<f64>,
    missed: Streak,
    /// Why the last sweep had no counts from it.
    cause: Option<NoCounts>,
}

/// The fractions of the traffic that a sweep lacks.
#[derive(Default)]
pub struct Missing {
    pub in_all: f64,
    /// From the sidecars that are still waited for.
    pub awaited: f64,
}

impl SidecarHistories {
    pub fn update(&mut self, rates: Rates, seconds: f64) {
        self.0.retain(|pod, _| rates.contains_key(pod));
        for (pod, rate) in rates {
            let history = self.0.entry(pod).or_default();
            match rate {
                Ok(rate) => history.record_heard(rate),
                Err(cause) => history.record_missed(cause, seconds),
            }
        }
    }

    /// Each sidecar counts as when it was last heard, and one that never was as the mean one.
    pub fn missing(&self) -> Missing {
        let expected = self.0.values().filter(|history| history.is_expected());
        let known: Vec<f64> = expected.clone().filter_map(|one| one.rate).collect();
        let mean = known.iter().sum::<f64>() / known.len().max(1) as f64;
        let rate_of = |history: &History| history.rate.unwrap_or(mean.max(MIN_ASSUMED_RATE));

        let total: f64 = expected.clone().map(rate_of).sum();
        let mut missing = Missing::default();
        for history in expected.filter(|history| history.cause.is_some() && total > 0.0) {
            let fraction = rate_of(history) / total;
            missing.in_all += fraction;
            if history.missed.sweeps <= SWEEPS_UNTIL_WRITTEN_OFF {
                missing.awaited += fraction;
            }
        }
        missing
    }

    pub fn silent(&self) -> Option<SilentSidecars> {
        let all = self.0.iter();
        let silent = all.filter(|(_, history)| history.missed.is_lasting());
        let (first_pod, first) = silent.clone().next()?;
        Some(SilentSidecars {
            names: describe::first_names(silent.map(|(pod, _)| pod.as_str()), MAX_PODS_NAMED),
            first_pod: first_pod.clone(),
            first_cause: first.cause.clone()?,
        })
    }
}

impl History {
    fn record_heard(&mut self, rate: f64) {
        self.rate = Some(rate);
        self.missed = Streak::default();
        self.cause = None;
    }

    fn record_missed(&mut self, cause: NoCounts, seconds: f64) {
        self.missed.extend(seconds);
        self.cause = Some(cause);
    }

    /// Whether it should have given counts. The first call to a sidecar only starts them.
    fn is_expected(&self) -> bool {
        let is_new = self.rate.is_none() && self.missed.sweeps == 1;
        !is_new && self.cause != Some(NoCounts::TooOld)
    }
}
