//! Turns one sweep after another into an estimate, and into how collecting is going.

use super::histories::SidecarHistories;
use super::reading::{Collecting, Reading};
use super::streak::Streak;
use super::sweep::Sweep;
use crate::plan::{Estimator, Traffic};
use std::{collections::BTreeSet, mem};

/// A sweep that lacks more of the traffic than this would show an imbalance that is not there.
const MAX_AWAITED_FRACTION: f64 = 0.1;
/// However long sidecars stay silent, a lesser part of the traffic never speaks for all of it.
const MAX_MISSING_FRACTION: f64 = 0.5;
/// The estimate keeps each zone that it has seen, and a sidecar can make names up.
pub const MAX_ZONES: usize = 256;

#[derive(Default)]
pub struct Aggregator {
    estimator: Estimator,
    sidecars: SidecarHistories,
    zones: BTreeSet<String>,
    state: Collecting,
    last_result: Collecting,
    /// The sweeps that speak for another state.
    streak: Streak,
}

impl Aggregator {
    /// `sweep.rates` must have only pods that still run. `members` counts those with weight.
    pub fn add(&mut self, sweep: Sweep, members: usize) -> Reading {
        let Sweep {
            seconds,
            mut sample,
            rates,
            ..
        } = sweep;
        let has_sidecars = !rates.is_empty();
        let is_any_heard = rates.values().any(Result::is_ok);
        self.sidecars.update(rates, seconds);
        let missing = self.sidecars.missing();
        let lacks_too_much =
            missing.awaited > MAX_AWAITED_FRACTION || missing.in_all > MAX_MISSING_FRACTION;

        let result = if !has_sidecars {
            Collecting::NoSidecars
        } else if !is_any_heard || lacks_too_much {
            Collecting::CountsMissing
        } else if Estimator::is_too_little(&sample, seconds, members) {
            Collecting::TooLittleTraffic
        } else {
            self.limit_zones(&mut sample);
            self.estimator.add(sample, seconds, members);
            Collecting::Counting
        };
        self.update_state(result, seconds);

        // While counts are lost, the traffic may have changed unseen.
        let estimate = match self.state {
            Collecting::Counting | Collecting::TooLittleTraffic => self.estimator.estimate(),
            Collecting::NoSidecars | Collecting::CountsMissing => None,
        };
        Reading {
            requests: estimate.as_deref().map_or(0.0, Traffic::total),
            estimate,
            state: self.state,
            silent: self.sidecars.silent(),
        }
    }

    /// Reads from zones beyond the limit count as from no zone.
    fn limit_zones(&mut self, sample: &mut Traffic) {
        for (zone, reads) in mem::take(&mut sample.reads_by_zone) {
            if self.zones.len() < MAX_ZONES {
                self.zones.insert(zone.clone());
            }
            let is_known = self.zones.contains(&zone);
            let zone = if is_known { zone } else { String::new() };
            *sample.reads_by_zone.entry(zone).or_default() += reads;
        }
    }

    /// One good sweep ends any trouble. Any run of bad ones ends `Counting`, but one kind of
    /// trouble replaces another only when it lasts by itself.
    fn update_state(&mut self, result: Collecting, seconds: f64) {
        let is_other_trouble = self.state != Collecting::Counting && result != self.last_result;
        if result == Collecting::Counting || is_other_trouble {
            self.streak = Streak::default();
        }
        self.last_result = result;

        if result == Collecting::Counting {
            self.state = result;
            return;
        }
        self.streak.extend(seconds);
        if self.streak.is_lasting() {
            self.state = result;
        }
    }
}
