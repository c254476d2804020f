//! Changes to the number of partitions. A split and a merge each move no key.

use super::shares::{Demand, Quota};
use super::{Finding, Spec, Strategy};
use crate::ring::layout::{Step, Usage};
use crate::ring::table::same_roles;
use crate::ring::{Layout, MAX_PARTITIONS, Table};

/// The most that rounding may cost a member, as a fraction of its share.
const TOLERANCE: f64 = 0.01;

/// The count to head for: a multiple or a divisor of the stored one.
pub fn wanted_partitions(
    previous: &Layout,
    spec: &Spec,
    demand: &Demand,
    findings: &mut Vec<Finding>,
) -> usize {
    let stored = if previous.version == 0 {
        spec.partitions
    } else {
        previous.table.partitions()
    };
    if demand.replicas == 0 {
        return stored;
    }
    if spec.handoff.is_some() {
        findings
            .extend((spec.partitions != stored).then_some(Finding::ResizeWithHandoff { stored }));
        return stored;
    }
    let mut wanted = if spec.max_partitions.is_some() {
        spec.partitions.max(stored)
    } else {
        spec.partitions
    };
    if !wanted.is_multiple_of(stored) && !stored.is_multiple_of(wanted) {
        findings.push(Finding::PartitionsDoNotFit { wanted, stored });
        wanted = stored;
    }
    let most = spec
        .max_partitions
        .filter(|_| spec.strategy == Strategy::Partition)
        .unwrap_or(0);
    while wanted * 2 <= most && rounding_cost(demand, wanted) > TOLERANCE {
        wanted *= 2;
    }
    wanted
}

fn rounding_cost(demand: &Demand, partitions: usize) -> f64 {
    let cost = |fraction: &f64| {
        let share = fraction * partitions as f64;
        let quota = Quota::around(share);
        (share - f64::from(quota.floor)).max(f64::from(quota.ceiling) - share) / share
    };
    demand.fair.iter().map(cost).fold(0.0, f64::max)
}

pub fn coarseness(demand: &Demand, partitions: usize) -> Option<Finding> {
    let cost = rounding_cost(demand, partitions);
    let mut finer = (1..=20)
        .map(|doublings| partitions << doublings)
        .take_while(|&count| count <= MAX_PARTITIONS);
    (cost > TOLERANCE).then(|| Finding::TooCoarse {
        percent: cost * 100.0,
        suggested: finer.find(|&count| rounding_cost(demand, count) <= TOLERANCE),
    })
}

/// Splits at once, or merges if all siblings agree. The history follows its partitions.
pub fn resized(table: Table, history: &[Step], wanted: usize, spec: &Spec) -> (Table, Vec<Step>) {
    let stored = table.partitions();
    let mut history = history.to_vec();
    let mut rewrite = |change: fn(&mut Usage, u32), factor: usize| {
        let spendings = history
            .iter_mut()
            .flat_map(|step| [&mut step.moves, &mut step.primaries]);
        spendings.for_each(|spending| change(spending, factor as u32));
    };
    let table = if wanted > stored {
        let factor = wanted / stored;
        rewrite(split, factor);
        table.resampled(wanted, spec.replicas, |partition| partition / factor)
    } else if wanted < stored && apart(&table, stored / wanted) == 0 {
        let factor = stored / wanted;
        rewrite(merge, factor);
        table.resampled(wanted, spec.replicas, |partition| partition * factor)
    } else {
        table.widened(spec.replicas)
    };
    (table, history)
}

pub fn merge_progress(table: &Table, siblings: usize) -> Finding {
    Finding::Merging {
        partitions: table.partitions() / siblings,
        apart: apart(table, siblings),
    }
}

/// How many sets of siblings differ in their members or their primary.
fn apart(table: &Table, siblings: usize) -> usize {
    let differs = |first: &usize| {
        (first + 1..first + siblings).any(|at| !same_roles(table.row(*first), table.row(at)))
    };
    (0..table.partitions())
        .step_by(siblings)
        .filter(differs)
        .count()
}

fn split(spending: &mut Usage, factor: u32) {
    spending.partitions = spending
        .partitions
        .iter()
        .flat_map(|p| p * factor..(p + 1) * factor)
        .collect();
    spending.partitions.sort_unstable();
    spending
        .arrivals
        .values_mut()
        .for_each(|count| *count = count.saturating_mul(factor));
}

/// A merged partition has spent what its busiest part has.
fn merge(spending: &mut Usage, factor: u32) {
    let busiest = |parts: &[u32]| {
        let most = parts
            .chunk_by(|a, b| a == b)
            .map(<[u32]>::len)
            .max()
            .unwrap_or(0);
        std::iter::repeat_n(parts[0] / factor, most)
    };
    spending.partitions = spending
        .partitions
        .chunk_by(|a, b| a / factor == b / factor)
        .flat_map(busiest)
        .collect();
}
