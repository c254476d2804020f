//! Chooses each row's first member, its primary.

use super::row_choice::RowChoice;
use crate::plan::shares::quota::Quota;
use crate::plan::shares::water_filling::split_with_caps;
use crate::ring::table::{VACANT, contains, promote};
use crate::ring::{MemberId, Table};

/// Each member's share of the primaries.
pub fn shares_by_weight(weights: &[f64], partitions: usize) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    let share = |weight: &f64| weight * partitions as f64 / total;
    weights.iter().map(share).collect()
}

/// Gives each member its share of the primaries, changing as few as it can from `current`.
pub fn choose(current: &Table, table: &mut Table, weights: &[f64], seed: u64) {
    let shares = feasible_shares(table, weights);
    let kept_primary = |(before, row): (&[MemberId], &[MemberId])| match before.first() {
        Some(&primary) if contains(row, primary) => primary,
        _ => VACANT,
    };
    let kept = current.rows().zip(table.rows()).map(kept_primary).collect();

    let mut choice = RowChoice::new(table, kept);
    choice.fill_vacancies(&shares);
    choice.meet_quotas(&Quota::around_each(&shares), seed);

    for (partition, primary) in choice.chosen.into_iter().enumerate() {
        promote(table.row_mut(partition), primary);
    }
}

/// The shares by weight. Where some member holds too few replicas for those, each share is capped
/// at what its member holds.
fn feasible_shares(table: &Table, weights: &[f64]) -> Vec<f64> {
    let partitions = table.partitions();
    let held = table.replica_counts(weights.len());
    let shares = shares_by_weight(weights, partitions);

    let mut capacity = 0;
    let mut all_reach_floor = true;
    for (&share, &held) in shares.iter().zip(&held) {
        let quota = Quota::around(share);
        capacity += quota.ceiling.min(held) as usize;
        all_reach_floor &= held >= quota.floor;
    }
    if capacity >= partitions && all_reach_floor {
        return shares;
    }

    let caps: Vec<f64> = held.into_iter().map(f64::from).collect();
    split_with_caps(weights, &caps, partitions as f64)
}
