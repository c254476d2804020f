//! Notices where the traffic departs from its average, and for how many batches it has.

use crate::plan::model::traffic::Traffic;
use std::cmp::Ordering;

/// A departure must be this much of the mean member's share,
const MIN_SHARES: f64 = 0.1;
/// and this many standard deviations of what chance gives.
const DEVIATIONS: f64 = 5.0;

#[derive(Default)]
pub struct Departures {
    /// One for each count that is compared.
    streaks: Vec<Departure>,
}

#[derive(Clone, Copy)]
struct Departure {
    direction: Ordering,
    batches: u32,
}

impl Departures {
    /// Returns the most batches in a row in which one count has departed in one direction.
    pub fn record(&mut self, average: &Traffic, batch: &Traffic, members: usize) -> u32 {
        let comparison = Comparison {
            average_total: average.total(),
            batch_total: batch.total(),
            min_fraction: MIN_SHARES / members as f64,
        };
        let pairs = compared_counts(average, members).zip(compared_counts(batch, members));

        let mut longest = 0;
        for (index, (in_average, in_batch)) in pairs.enumerate() {
            let direction = comparison.direction(in_average, in_batch);
            if index == self.streaks.len() {
                self.streaks.push(Departure {
                    direction,
                    batches: 0,
                });
            }
            let streak = &mut self.streaks[index];
            streak.extend(direction);
            longest = longest.max(streak.batches);
        }
        longest
    }
}

impl Departure {
    fn extend(&mut self, direction: Ordering) {
        self.batches = match direction {
            Ordering::Equal => 0,
            _ if direction == self.direction => self.batches + 1,
            _ => 1,
        };
        self.direction = direction;
    }
}

/// Each partition's reads and writes show a hot key. Their sums over as many groups as there are
/// members show many small changes that would add up on a member.
fn compared_counts(traffic: &Traffic, members: usize) -> impl Iterator<Item = f64> {
    let group_size = traffic.partitions().div_ceil(members).max(1);
    let kinds = [&traffic.reads, &traffic.writes];
    let groups = kinds
        .into_iter()
        .flat_map(move |counts| counts.chunks(group_size));
    let sums = groups.map(|group| group.iter().sum());
    kinds.into_iter().flatten().copied().chain(sums)
}

struct Comparison {
    average_total: f64,
    batch_total: f64,
    /// Of all requests.
    min_fraction: f64,
}

impl Comparison {
    /// Whether a count is clearly more or less of the batch than it is of the average.
    fn direction(&self, in_average: f64, in_batch: f64) -> Ordering {
        let of_average = in_average / self.average_total;
        let of_batch = in_batch / self.batch_total;
        let difference = (of_batch - of_average).abs();
        if difference <= self.min_fraction {
            return Ordering::Equal;
        }

        // The larger of the two gives the larger variance, which is the safe one for small counts.
        let per_request = 1.0 / self.average_total + 1.0 / self.batch_total;
        let variance = of_average.max(of_batch) * per_request;
        if difference <= DEVIATIONS * variance.sqrt() {
            return Ordering::Equal;
        }
        of_batch.total_cmp(&of_average)
    }
}
