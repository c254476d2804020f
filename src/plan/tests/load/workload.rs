//! True request rates, samples of them, and where sidecars would send them.

use crate::plan::{Spec, Traffic};
use crate::ring::routing::{Read, Write};
use crate::ring::{Layout, MemberId};
use fastrand::Rng;
use std::collections::BTreeMap;

/// The fraction of all requests that each partition gets.
#[derive(Clone)]
pub struct Workload {
    pub by_partition: Vec<f64>,
    pub write_fraction: f64,
    /// Each sends as many reads as the others.
    pub caller_zones: Vec<&'static str>,
}

impl Workload {
    pub fn uniform(partitions: usize) -> Self {
        Self {
            by_partition: vec![1.0 / partitions as f64; partitions],
            write_fraction: 0.0,
            caller_zones: vec![""],
        }
    }

    /// Keys whose popularity follows Zipf's law, each in a random partition.
    pub fn zipf(rng: &mut Rng, partitions: usize, keys: usize, skew: f64) -> Self {
        let weights: Vec<f64> = (1..=keys).map(|rank| (rank as f64).powf(-skew)).collect();
        let total: f64 = weights.iter().sum();
        let mut by_partition = vec![0.0; partitions];
        for weight in weights {
            by_partition[rng.usize(..partitions)] += weight / total;
        }
        Self {
            by_partition,
            ..Self::uniform(partitions)
        }
    }

    /// The same, but with `fraction` of all requests going to one partition on top.
    pub fn with_hot(mut self, partition: usize, fraction: f64) -> Self {
        for rate in &mut self.by_partition {
            *rate *= 1.0 - fraction;
        }
        self.by_partition[partition] += fraction;
        self
    }

    pub fn writing(self, write_fraction: f64) -> Self {
        Self {
            write_fraction,
            ..self
        }
    }

    /// What counts of about this many requests show, chance included.
    pub fn sample(&self, rng: &mut Rng, requests: f64) -> Traffic {
        let mut counts = |fraction: f64| -> Vec<f64> {
            let rates = self.by_partition.iter();
            rates
                .map(|rate| poisson(rng, rate * fraction * requests))
                .collect()
        };
        let reads = counts(1.0 - self.write_fraction);
        let writes = counts(self.write_fraction);
        let per_zone = reads.iter().sum::<f64>() / self.caller_zones.len() as f64;
        let zones = self.caller_zones.iter();
        Traffic {
            reads,
            writes,
            reads_by_zone: zones.map(|&zone| (zone.to_owned(), per_zone)).collect(),
            latest: None,
        }
    }

    /// Each member's requests over its weight's share. It shares no code with the planner.
    pub fn ratios(&self, layout: &Layout, spec: &Spec) -> BTreeMap<String, f64> {
        let load = spec.load.as_ref().unwrap();
        let mut requests = vec![0.0; layout.members.len()];
        let mut send = |to: &[MemberId], each: f64| {
            for &member in to {
                requests[usize::from(member)] += each;
            }
        };

        for (partition, row) in layout.table.rows().enumerate() {
            let writes = self.by_partition[partition] * self.write_fraction;
            let reads = self.by_partition[partition] - writes;
            match load.write {
                Write::Primary => send(&row[..1], writes),
                Write::Quorum | Write::All => send(row, writes),
            }
            match load.read {
                _ if layout.is_widened(partition) => send(row, reads / row.len() as f64),
                Read::LeastLoaded => send(row, reads / row.len() as f64),
                Read::Primary => send(&row[..1], reads),
                Read::Quorum => send(row, reads),
                Read::Nearest => {
                    for &zone in &self.caller_zones {
                        let reads = reads / self.caller_zones.len() as f64;
                        send(&[nearest(layout, row, zone)], reads);
                    }
                }
            }
        }

        let total: f64 = requests.iter().sum();
        let total_weight: f64 = layout.members.iter().map(|member| member.weight).sum();
        let members = layout.members.iter().zip(requests);
        members
            .filter(|(member, _)| member.weight > 0.0)
            .map(|(member, requests)| {
                let share = total * member.weight / total_weight;
                (member.name.clone(), requests / share)
            })
            .collect()
    }
}

fn nearest(layout: &Layout, row: &[MemberId], zone: &str) -> MemberId {
    let is_in_zone = |&&member: &&MemberId| {
        let domain = &layout.members[usize::from(member)].domain;
        domain.first().is_some_and(|own| own == zone)
    };
    *row.iter().find(is_in_zone).unwrap_or(&row[0])
}

/// A count of independent events with this mean.
fn poisson(rng: &mut Rng, mean: f64) -> f64 {
    if mean > 12.0 {
        let radius = (-2.0 * (1.0 - rng.f64()).ln()).sqrt();
        let normal = radius * (std::f64::consts::TAU * rng.f64()).cos();
        return (mean + normal * mean.sqrt()).round().max(0.0);
    }
    let mut count = 0.0;
    let mut probability = (-mean).exp();
    let mut left = rng.f64() - probability;
    while left > 0.0 && probability > 0.0 {
        count += 1.0;
        probability *= mean / count;
        left -= probability;
    }
    count
}
