//! `maxOverload`: caps each member, and eases the spread of as few partitions as that takes.
//!
//! Spreading evenly over uneven domains can give a member far more than its weight. To bring it
//! under its cap, some partitions must be spread less evenly. One bisection finds the fewest such
//! partitions, however badly they are spread. Then one for each tier, widest first, finds the least
//! that their bounds must be widened. Each try is a maximum flow, in `load_network`.

use super::eased_partitions;
use super::fair_shares::{FairShares, scaled};
use super::load_network::{EasedRow, LoadNetwork};
use super::quota::{EPSILON, Quota};
use super::requirements::{Easing, Requirements};
use super::spread::Spread;
use crate::ring::Table;

/// The shares and the spread, with no member more than `max_overload` percent over its share by
/// weight. `eased_before` is the partitions that the last step eased, if it had the same members.
pub fn requirements(
    current: &Table,
    fair: &FairShares,
    max_overload: Option<f64>,
    eased_before: &[u32],
) -> Requirements {
    let partitions = current.partitions();
    let strict = Spread::new(&fair.tree, &fair.bounds);
    let shares = scaled(&fair.with_spread, partitions);
    let caps = member_caps(fair, partitions, max_overload);

    let within_cap = |(share, cap): (&f64, &f64)| *share <= cap + EPSILON;
    if shares.iter().zip(&caps).all(within_cap) {
        return Requirements {
            shares,
            strict,
            easing: None,
        };
    }

    let eased_count = fewest_eased_partitions(fair, partitions, &caps);
    let eased_row = least_eased_row(fair, partitions, eased_count, &caps);
    let network = LoadNetwork::new(fair, &eased_row, partitions, eased_count);
    let shares = network.fairest_shares(&fair.weights, &caps);

    // Choosing anew at each step would cause detours.
    let is_eased = if eased_before.len() == eased_count {
        let was_eased = |partition: u32| eased_before.binary_search(&partition).is_ok();
        (0..partitions as u32).map(was_eased).collect()
    } else {
        eased_partitions::choose(current, &strict, &shares, eased_count)
    };
    let spread = Spread::new(&fair.tree, &eased_row.bounds);
    Requirements {
        shares,
        strict,
        easing: Some(Easing { spread, is_eased }),
    }
}

/// Each member's share by weight, rounded up, plus the percentage.
pub fn member_caps(fair: &FairShares, partitions: usize, max_overload: Option<f64>) -> Vec<f64> {
    let Some(percent) = max_overload else {
        return vec![f64::MAX; fair.by_weight.len()];
    };
    let cap = |share_of_row: &f64| {
        let due = f64::from(Quota::around(share_of_row * partitions as f64).ceiling);
        (due * (100.0 + percent) / 100.0 + EPSILON).floor()
    };
    fair.by_weight.iter().map(cap).collect()
}

/// Slack that leaves no bound on any tier.
fn unlimited_slack(fair: &FairShares) -> Vec<usize> {
    vec![fair.replicas; fair.tree.tiers]
}

fn fewest_eased_partitions(fair: &FairShares, partitions: usize, caps: &[f64]) -> usize {
    let unspread = EasedRow::new(fair, &unlimited_slack(fair));
    least_sufficient(partitions, |eased_count| {
        LoadNetwork::new(fair, &unspread, partitions, eased_count).fits(caps)
    })
}

fn least_eased_row(
    fair: &FairShares,
    partitions: usize,
    eased_count: usize,
    caps: &[f64],
) -> EasedRow {
    let mut slack = unlimited_slack(fair);
    for tier in 0..slack.len() {
        slack[tier] = least_sufficient(fair.replicas, |tier_slack| {
            let mut trial = slack.clone();
            trial[tier] = tier_slack;
            let eased_row = EasedRow::new(fair, &trial);
            LoadNetwork::new(fair, &eased_row, partitions, eased_count).fits(caps)
        });
    }
    EasedRow::new(fair, &slack)
}

/// The lowest number up to `max` that is enough, by bisection.
fn least_sufficient(max: usize, is_enough: impl Fn(usize) -> bool) -> usize {
    let mut low = 0;
    let mut high = max;
    while low < high {
        let middle = (low + high) / 2;
        if is_enough(middle) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    high
}
