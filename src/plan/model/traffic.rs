//! How requests are spread over the partitions.

use crate::ring::load::Counts;
use std::collections::BTreeMap;

/// Requests by partition. They need not be whole numbers, but their total says how much is known:
/// the fewer there are, the more of an imbalance is put down to chance.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Traffic {
    pub reads: Vec<f64>,
    pub writes: Vec<f64>,
    /// All reads, by the zone of the sidecar that sent them. It is empty for a sidecar with none.
    pub reads_by_zone: BTreeMap<String, f64>,
    /// In an estimate: the latest counts, while they clearly differ from it. They are reported, but
    /// not planned by.
    pub latest: Option<Box<Traffic>>,
}

impl Traffic {
    pub fn none(partitions: usize) -> Self {
        Self {
            reads: vec![0.0; partitions],
            writes: vec![0.0; partitions],
            ..Self::default()
        }
    }

    pub fn partitions(&self) -> usize {
        self.reads.len()
    }

    /// A partition's reads and writes.
    pub fn of(&self, partition: usize) -> f64 {
        self.reads[partition] + self.writes[partition]
    }

    pub fn total(&self) -> f64 {
        self.reads.iter().chain(&self.writes).sum()
    }

    /// Adds one sidecar's counts, each multiplied by `scale`. They must be for as many partitions.
    pub fn add_counts(&mut self, counts: &Counts, scale: f64) {
        let scaled = |&count: &u64| count as f64 * scale;
        add_each(&mut self.reads, counts.reads.iter().map(scaled));
        add_each(&mut self.writes, counts.writes.iter().map(scaled));

        let zone = counts.zone.clone().unwrap_or_default();
        *self.reads_by_zone.entry(zone).or_default() +=
            counts.reads.iter().map(scaled).sum::<f64>();
    }

    pub fn add(&mut self, other: &Self) {
        add_each(&mut self.reads, other.reads.iter().copied());
        add_each(&mut self.writes, other.writes.iter().copied());
        for (zone, reads) in &other.reads_by_zone {
            *self.reads_by_zone.entry(zone.clone()).or_default() += reads;
        }
    }

    pub fn scale(&mut self, factor: f64) {
        let by_partition = self.reads.iter_mut().chain(&mut self.writes);
        for count in by_partition.chain(self.reads_by_zone.values_mut()) {
            *count *= factor;
        }
    }
}

fn add_each(sums: &mut [f64], more: impl Iterator<Item = f64>) {
    for (sum, count) in sums.iter_mut().zip(more) {
        *sum += count;
    }
}
