//! A ring that is planned once an interval, from the counts of the traffic so far.

use super::workload::Workload;
use crate::plan::tests::support::{INTERVAL, build, rows, spec, zoned};
use crate::plan::{Candidate, Estimator, LoadReport, LoadSpec, Report, Spec, plan};
use crate::ring::routing::{Read, Write};
use crate::ring::{Layout, Millis, codec};
use fastrand::Rng;

pub struct Simulation {
    pub layout: Layout,
    pub report: Report,
    pub members: Vec<Candidate>,
    pub spec: Spec,
    pub workload: Workload,
    /// For each member and interval.
    pub requests: f64,
    pub estimator: Estimator,
    pub now: Millis,
    pub rng: Rng,
}

/// What some intervals changed.
#[derive(Debug, Default, PartialEq)]
pub struct Changes {
    pub moves: usize,
    pub primaries: usize,
    pub versions: u64,
}

pub fn load(max_replicas: Option<usize>) -> LoadSpec {
    LoadSpec {
        tolerance: 0.05,
        max_replicas,
        read: Read::Primary,
        write: Write::Primary,
        traffic: None,
    }
}

impl Simulation {
    /// Equal members, which take three zones in turn.
    pub fn new(members: usize, replicas: usize, load: LoadSpec, workload: Workload) -> Self {
        let zones: String = "abc".chars().cycle().take(members).collect();
        let mut spec = spec(workload.by_partition.len(), replicas, 1);
        spec.limits.per_partition = 1;
        spec.load = Some(load);
        Self::of(zoned(&zones), spec, workload)
    }

    pub fn of(members: Vec<Candidate>, spec: Spec, workload: Workload) -> Self {
        let first = build(&members, &spec);
        Self {
            layout: first.layout,
            report: first.report,
            members,
            spec,
            workload,
            requests: 5_000.0,
            estimator: Estimator::default(),
            now: 0,
            rng: Rng::with_seed(0),
        }
    }

    pub fn seeded(self, rng: &mut Rng) -> Self {
        Self {
            rng: rng.fork(),
            ..self
        }
    }

    pub fn run(&mut self, intervals: usize) -> Changes {
        let mut changes = Changes::default();
        for _ in 0..intervals {
            let version = self.layout.version;
            self.step();
            changes.moves += self.report.moves;
            changes.primaries += self.report.primary_changes;
            changes.versions += self.layout.version - version;
        }
        changes
    }

    pub fn step(&mut self) {
        let members = self.members.len();
        let requests = self.requests * members as f64;
        let sample = self.workload.sample(&mut self.rng, requests);
        self.estimator.add(sample, 1.0, members);
        if let Some(load) = &mut self.spec.load {
            load.traffic = self.estimator.estimate();
        }

        self.now += INTERVAL;
        let next = plan(&self.layout, &self.members, &self.spec, self.now).unwrap();
        self.report = next.report;
        if next.layout.version != self.layout.version {
            let stored = codec::encode_layout(&next.layout);
            self.layout = codec::decode_layout(&stored).unwrap().0;
        }
    }

    /// As for a new leader, to which no traffic comes.
    pub fn lose_counts(&mut self) {
        self.estimator = Estimator::default();
        self.requests = 0.0;
    }

    /// The true ratio of the busiest member, not the estimate's.
    pub fn busiest(&self) -> f64 {
        let ratios = self.workload.ratios(&self.layout, &self.spec);
        ratios.into_values().fold(0.0, f64::max)
    }

    pub fn ratio(&self, member: &str) -> f64 {
        self.workload.ratios(&self.layout, &self.spec)[member]
    }

    pub fn load_report(&self) -> &LoadReport {
        self.report.load.as_ref().unwrap()
    }

    pub fn held_by(&self, member: &str) -> usize {
        let rows = rows(&self.layout);
        rows.iter().filter(|row| row.contains(&member)).count()
    }

    pub fn primary_of(&self, partition: usize) -> String {
        rows(&self.layout)[partition][0].to_owned()
    }

    pub fn widened(&self) -> Vec<usize> {
        self.layout.widened_partitions().collect()
    }
}
