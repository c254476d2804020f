//! Takes the part that chance explains out of the differences between partitions.
//!
//! The planner moves the partitions with the highest counts. Where counts are small, those are
//! mostly the lucky ones, so a move would shift less than it seems to. Pulling each count toward
//! the mean, as the James-Stein estimator does, removes that bias.

use crate::plan::model::traffic::Traffic;

/// A count that is this many standard deviations over the median is a hot key's, and stays.
const DEVIATIONS: f64 = 5.0;

/// The totals stay the same.
pub fn without_chance(mut traffic: Traffic) -> Traffic {
    shrink(&mut traffic.reads);
    shrink(&mut traffic.writes);
    traffic.latest = traffic.latest.map(|latest| without_chance(*latest).into());
    traffic
}

fn shrink(counts: &mut [f64]) {
    let Some(median) = median(counts) else {
        return;
    };
    let ceiling = median + DEVIATIONS * (median + 1.0).sqrt();
    let mut ordinary: Vec<&mut f64> = counts.iter_mut().filter(|one| **one <= ceiling).collect();

    let size = ordinary.len() as f64;
    let mean = ordinary.iter().map(|count| **count).sum::<f64>() / size;
    let squares = ordinary.iter().map(|count| (**count - mean).powi(2));
    let variance = squares.sum::<f64>() / size;
    if variance == 0.0 {
        return;
    }
    // By chance alone, a count's variance is its mean.
    let real_fraction = (1.0 - mean / variance).max(0.0);
    for count in &mut ordinary {
        **count = mean + real_fraction * (**count - mean);
    }
}

fn median(counts: &[f64]) -> Option<f64> {
    let middle = counts.len().checked_sub(1)? / 2;
    let mut copy = counts.to_vec();
    let (_, median, _) = copy.select_nth_unstable_by(middle, f64::total_cmp);
    Some(*median)
}
