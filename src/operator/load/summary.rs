//! What the status and the endpoints say of the load.
//!
//! Each estimate differs a little from the last, and the endpoints go to every sidecar. So what was
//! published stands until it is wrong by more than noise.

use super::limits::round_period;
use super::reading::{Collecting, Reading, SilentSidecars};
use crate::plan::{LoadReport, LoadVerdict};
use crate::ring::Millis;
use crate::ring::load::{HOT_SHARES, HotPartition, MAX_HOT_LISTED, MeasuredLoad};
use std::collections::BTreeMap;
use std::{mem, time::Duration};

/// In shares. A figure that has moved by less is not worth a write.
const LEAST_CHANGE: f64 = 0.03;
/// Two estimates of the same traffic are seldom this many standard errors apart, for any of
/// thousands of members.
const STANDARD_ERRORS: f64 = 6.0;
const ROUNDS_BETWEEN_CHANGES: u32 = 2;

#[derive(Clone, Debug, PartialEq)]
pub struct LoadSummary {
    /// `None` unless they rest on counts that are still coming.
    pub figures: Option<LoadReport>,
    pub state: Collecting,
    pub silent: Option<SilentSidecars>,
    /// When a change that is being held back may be published.
    pub next_change: Option<Millis>,
}

impl LoadSummary {
    pub fn new(reading: &Reading, report: Option<&LoadReport>) -> Self {
        let is_current = reading.state == Collecting::Counting;
        Self {
            figures: report.filter(|_| is_current).cloned(),
            state: reading.state,
            silent: reading.silent.clone(),
            next_change: None,
        }
    }

    pub fn measured(&self) -> Option<&MeasuredLoad> {
        Some(&self.figures.as_ref()?.measured)
    }
}

/// The circumstances of a summary.
#[derive(Clone, Copy)]
pub struct PublishContext {
    pub now: Millis,
    pub rebalance_interval: Duration,
    /// That of the Ring's spec.
    pub generation: Option<i64>,
    pub table_version: u64,
    /// The requests that the estimate rests on.
    pub requests: f64,
}

/// The summary that is published.
#[derive(Default)]
pub struct PublishedSummary(Option<(LoadSummary, PublishContext)>);

impl PublishedSummary {
    /// Returns what to publish: `fresh`, or the same as before.
    pub fn update(&mut self, fresh: LoadSummary, context: PublishContext) -> LoadSummary {
        // Neither figures that are out of date nor the verdict on an earlier spec may linger.
        if let Some((last, then)) = &self.0
            && then.generation == context.generation
            && (last.figures.is_none() || fresh.figures.is_some())
        {
            if !differs(last, then, &fresh, &context) {
                return last.clone();
            }
            let gap = round_period(context.rebalance_interval) * ROUNDS_BETWEEN_CHANGES;
            let allowed_at = then.now + gap.as_millis() as Millis;
            if (then.now..allowed_at).contains(&context.now) {
                return LoadSummary {
                    next_change: Some(allowed_at),
                    ..last.clone()
                };
            }
        }
        self.0 = Some((fresh.clone(), context));
        fresh
    }
}

fn differs(
    last: &LoadSummary,
    then: &PublishContext,
    fresh: &LoadSummary,
    now: &PublishContext,
) -> bool {
    if last.state != fresh.state || last.silent != fresh.silent {
        return true;
    }
    let (Some(old), Some(new)) = (&last.figures, &fresh.figures) else {
        return last.figures.is_some() != fresh.figures.is_some();
    };

    // After a change of the table, a small difference is likelier real than noise.
    let noise = if then.table_version == now.table_version {
        let requests_per_member = now.requests / new.measured.members.len().max(1) as f64;
        STANDARD_ERRORS / requests_per_member.max(1.0).sqrt()
    } else {
        0.0
    };
    let has_moved = |old: f64, new: f64| {
        let size = old.max(new).max(1.0);
        (old - new).abs() >= (LEAST_CHANGE * size).max(noise * size.sqrt())
    };
    !is_same_verdict(&old.verdict, &new.verdict)
        || members_differ(&old.measured, &new.measured, has_moved)
        || hot_partitions_differ(&old.measured.hot, &new.measured.hot, has_moved)
}

fn is_same_verdict(old: &LoadVerdict, new: &LoadVerdict) -> bool {
    use LoadVerdict::*;
    match (old, new) {
        // Noise alone takes a member back and forth across the tolerance.
        (Level | WithinNoise, Level | WithinNoise) => true,
        (HotWrites { partition: old, .. }, HotWrites { partition: new, .. })
        | (HotReads { partition: old, .. }, HotReads { partition: new, .. }) => old == new,
        _ => mem::discriminant(old) == mem::discriminant(new),
    }
}

fn members_differ(
    old: &MeasuredLoad,
    new: &MeasuredLoad,
    has_moved: impl Fn(f64, f64) -> bool,
) -> bool {
    let mut figures = old.members.values().zip(new.members.values());
    !old.members.keys().eq(new.members.keys()) || figures.any(|(&old, &new)| has_moved(old, new))
}

fn hot_partitions_differ(
    old: &[HotPartition],
    new: &[HotPartition],
    has_moved: impl Fn(f64, f64) -> bool,
) -> bool {
    let differs_from = |ours: &[HotPartition], theirs: &[HotPartition]| {
        let coolest_of_full_list = theirs.get(MAX_HOT_LISTED - 1);
        let cutoff = coolest_of_full_list.map_or(HOT_SHARES, |hot| hot.reads + hot.writes);
        let theirs: BTreeMap<_, _> = theirs.iter().map(|hot| (hot.partition, hot)).collect();
        ours.iter().any(|hot| match theirs.get(&hot.partition) {
            Some(other) => has_moved(hot.reads, other.reads) || has_moved(hot.writes, other.writes),
            // One that barely makes the list comes and goes by noise.
            None => has_moved(hot.reads + hot.writes, cutoff),
        })
    };
    differs_from(old, new) || differs_from(new, old)
}
