//! Remembers each sidecar from sweep to sweep, to tell how much of the traffic a sweep lacks.

use super::answer::NoCounts;
use super::reading::SilentSidecars;
use super::streak::Streak;
use super::sweep::Rates;
use crate::api::describe;
use std::collections::BTreeMap;

/// After this many sweeps, the others go on without a sidecar that gives no counts.
pub const SWEEPS_UNTIL_FORGOTTEN: u32 = 20;
const MAX_PODS_NAMED: usize = 5;

/// By the pod's name.
#[derive(Default)]
pub struct SidecarHistories(BTreeMap<String, History>);

#[derive(Default)]
struct History {
    /// Its requests a second when it was last heard, or 0 once that is forgotten.
    rate: f64,
    missed: Streak,
    /// Why the last sweep had no counts from it.
    cause: Option<NoCounts>,
}

impl SidecarHistories {
    /// Returns the part of the traffic that the missing sidecars made when they were last heard.
    pub fn update(&mut self, rates: Rates, seconds: f64) -> f64 {
        let total_before: f64 = self.0.values().map(|history| history.rate).sum();
        self.0.retain(|pod, _| rates.contains_key(pod));

        let mut missing = 0.0;
        for (pod, rate) in rates {
            let history = self.0.entry(pod).or_default();
            match rate {
                Ok(rate) => history.record_heard(rate),
                Err(cause) => {
                    history.record_missed(cause, seconds);
                    missing += history.rate;
                }
            }
        }
        if missing > 0.0 {
            missing / total_before
        } else {
            0.0
        }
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
        self.rate = rate;
        self.missed = Streak::default();
        self.cause = None;
    }

    fn record_missed(&mut self, cause: NoCounts, seconds: f64) {
        self.missed.extend(seconds);
        if cause == NoCounts::TooOld || self.missed.sweeps > SWEEPS_UNTIL_FORGOTTEN {
            self.rate = 0.0;
        }
        self.cause = Some(cause);
    }
}
