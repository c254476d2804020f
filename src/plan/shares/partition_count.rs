//! Chooses the number of partitions.

use super::fair_shares::FairShares;
use super::quota::Quota;
use crate::plan::model::finding::Finding;
use crate::plan::model::spec::{Spec, Strategy};
use crate::ring::{Layout, MAX_PARTITIONS};

/// How far off its share a member may be, as a fraction of it, for the shares to count as even.
pub const MAX_SHARE_ERROR: f64 = 0.01;

pub struct PartitionCount {
    /// The count to head for: a multiple or a divisor of the stored one.
    pub wanted: usize,
    /// Why the spec's count was ignored, if it was.
    pub finding: Option<Finding>,
}

impl PartitionCount {
    pub fn choose(previous: &Layout, spec: &Spec, shares: &FairShares) -> Self {
        let stored = if previous.version == 0 {
            spec.partitions
        } else {
            previous.table.partitions()
        };
        let mut count = Self {
            wanted: stored,
            finding: None,
        };
        if shares.replicas == 0 {
            return count;
        }
        if spec.handoff.is_some() {
            if spec.partitions != stored {
                count.finding = Some(Finding::ResizeWithHandoff { stored });
            }
            return count;
        }

        // A table that `maxPartitions` may have grown never shrinks.
        let wanted = if spec.max_partitions.is_some() {
            spec.partitions.max(stored)
        } else {
            spec.partitions
        };
        if wanted.is_multiple_of(stored) || stored.is_multiple_of(wanted) {
            count.wanted = wanted;
        } else {
            count.finding = Some(Finding::PartitionsDoNotFit { wanted, stored });
        }

        if let Some(max_partitions) = spec.max_partitions
            && spec.strategy == Strategy::Partition
        {
            while count.wanted * 2 <= max_partitions
                && rounding_error(shares, count.wanted) > MAX_SHARE_ERROR
            {
                count.wanted *= 2;
            }
        }
        count
    }
}

/// A finding, if `partitions` are too few for exact shares.
pub fn too_coarse(shares: &FairShares, partitions: usize) -> Option<Finding> {
    let error = rounding_error(shares, partitions);
    if error <= MAX_SHARE_ERROR {
        return None;
    }

    let suggested = (1..=MAX_PARTITIONS.ilog2())
        .map(|doublings| partitions << doublings)
        .take_while(|&count| count <= MAX_PARTITIONS)
        .find(|&count| rounding_error(shares, count) <= MAX_SHARE_ERROR);
    Some(Finding::TooCoarse {
        percent: error * 100.0,
        suggested,
    })
}

/// The most that rounding up or down could change any member's share, as a fraction of it.
fn rounding_error(shares: &FairShares, partitions: usize) -> f64 {
    let error = |share_of_row: &f64| {
        let share = share_of_row * partitions as f64;
        let quota = Quota::around(share);
        let rounding_down = share - f64::from(quota.floor);
        let rounding_up = f64::from(quota.ceiling) - share;
        rounding_down.max(rounding_up) / share
    };
    shares.with_spread.iter().map(error).fold(0.0, f64::max)
}
