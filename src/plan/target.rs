//! The target: the table that the strategy wants in the end, whatever the pacing limits.
//!
//! The `Partition` strategy places `replicas`, then chooses `primaries`, then `successors`. All
//! three are runs of `balance`. Once traffic has `shaped` its table, it keeps that instead. The
//! other two strategies read their tables off a `circle`.

mod balance;
pub(super) mod check;
pub mod circle;
mod findings;
pub mod hash_ring;
pub mod multi_ring;
mod primaries;
mod replicas;
mod row_choice;
mod shaped;
mod short_rows;
mod successors;
mod trades;

use super::model::error::Error;
use super::model::finding::Finding;
use super::model::member_index::MemberIndex;
use super::model::shaping::Shaping;
use super::model::spec::{Spec, Strategy};
use super::shares::fair_shares::{FairShares, scaled};
use super::shares::replica_caps::replica_caps;
use super::shares::requirements::Requirements;
use super::shares::{overload, partition_count};
use crate::ring::load::Stage;
use crate::ring::{Layout, MemberId, Table};
use replicas::ReplicaGoals;
use shaped::ShapedTable;

pub(super) struct Target {
    pub table: Table,
    /// The partitions that `maxOverload` holds to less spread.
    pub eased: Vec<u32>,
    pub findings: Vec<Finding>,
    /// With `load`, unless there is no active member or the table is being merged.
    pub rules: Option<Rules>,
    /// For the active members only.
    shares: Vec<f64>,
    shares_by_weight: Vec<f64>,
}

/// What any further change to a target must keep to.
pub(super) struct Rules {
    pub requirements: Requirements,
    /// By active member: the most replicas that it may hold.
    pub caps: Vec<u32>,
}

/// All that a target is made from, besides the table.
#[derive(Clone, Copy)]
pub(super) struct Inputs<'a> {
    pub previous: &'a Layout,
    pub members: &'a MemberIndex,
    pub fair: &'a FairShares,
    pub spec: &'a Spec,
    pub shaping: Option<&'a Shaping<'a>>,
}

impl Target {
    /// The replicas that a member is due.
    pub fn due(&self, member: MemberId) -> f64 {
        self.shares.get(usize::from(member)).copied().unwrap_or(0.0)
    }

    /// What it would be due by weight alone.
    pub fn due_by_weight(&self, member: MemberId) -> f64 {
        let share = self.shares_by_weight.get(usize::from(member));
        share.copied().unwrap_or(0.0)
    }

    /// With no member to take replicas, the table stays as it is.
    fn unchanged(current: &Table, members: &MemberIndex) -> Self {
        let finding = if members.all_are_gone() {
            Finding::NoMembers
        } else {
            Finding::AllWeightsZero
        };
        Self {
            table: current.clone(),
            eased: Vec::new(),
            findings: vec![finding],
            rules: None,
            shares: Vec::new(),
            shares_by_weight: Vec::new(),
        }
    }

    /// The same target, with each partition cut into `factor`.
    fn split(self, factor: usize) -> Self {
        let partitions = self.table.partitions() * factor;
        Self {
            table: self
                .table
                .resampled(partitions, 0, |partition| partition / factor),
            rules: None,
            shares: scaled(&self.shares, factor),
            shares_by_weight: scaled(&self.shares_by_weight, factor),
            ..self
        }
    }
}

/// The target for `current`, with as many partitions as `current` has.
///
/// Where fewer are wanted, *siblings* are the partitions that will merge into one. The target is
/// then worked out for the first of each set of siblings, and the others follow it.
pub(super) fn propose(
    inputs: Inputs<'_>,
    current: &Table,
    wanted_partitions: usize,
) -> Result<Target, Error> {
    let siblings = current.partitions() / wanted_partitions;
    if siblings == 1 {
        return run_strategy(inputs, current);
    }
    let first_siblings = current.resampled(wanted_partitions, 0, |partition| partition * siblings);
    let merged = run_strategy(inputs, &first_siblings)?;
    Ok(merged.split(siblings))
}

fn run_strategy(inputs: Inputs<'_>, current: &Table) -> Result<Target, Error> {
    let Inputs {
        previous,
        members,
        fair,
        spec,
        shaping,
    } = inputs;
    if members.active_count() == 0 {
        return Ok(Target::unchanged(current, members));
    }

    let partitions = current.partitions();
    let has_exact_shares = spec.strategy == Strategy::Partition;
    let max_overload = spec.max_overload.filter(|_| has_exact_shares);
    let eased_before = still_eased(previous, members, spec, partitions);
    let requirements = overload::requirements(current, fair, max_overload, eased_before);
    let caps = replica_caps(fair, &requirements.shares, partitions, spec);

    let table = match spec.strategy {
        Strategy::Partition => match shaping.filter(|shaping| shaping.stage != Stage::Exact) {
            Some(shaping) => ShapedTable {
                current,
                members,
                shaping,
                requirements: &requirements,
                caps: &caps,
                seed: previous.version,
            }
            .target(&fair.weights),
            None => exact_table(current, &requirements, fair, previous.version)?,
        },
        Strategy::HashRing { tokens_per_weight } => {
            let circles = [hash_ring::circle(members.active(), tokens_per_weight)];
            circle::table(&circles, &requirements.strict, partitions)
        }
        Strategy::MultiRing { rings } => {
            let circles = multi_ring::circles(members.active(), rings, spec.replicas);
            circle::table(&circles, &requirements.strict, partitions)
        }
    };
    check::spread(&table, &requirements)?;

    let by_weight = scaled(&fair.by_weight, partitions);
    let eased = requirements.eased_partitions();
    let mut findings = Vec::new();
    findings.extend(findings::too_few_members(members, spec));
    findings.extend(findings::spread_decides(
        members,
        &requirements.shares,
        &by_weight,
    ));
    if !eased.is_empty() {
        findings.push(findings::spread_eased(&table, &requirements.strict));
    }
    if has_exact_shares {
        findings.extend(partition_count::too_coarse(fair, partitions));
    } else {
        findings.extend(findings::uneven(&table, members, &requirements.shares));
    }

    Ok(Target {
        table,
        eased,
        findings,
        shares: requirements.shares.clone(),
        shares_by_weight: by_weight,
        rules: shaping.map(|_| Rules { requirements, caps }),
    })
}

/// The partitions that the last step eased, unless what that choice rested on has changed.
fn still_eased<'a>(
    previous: &'a Layout,
    members: &MemberIndex,
    spec: &Spec,
    partitions: usize,
) -> &'a [u32] {
    let last_eased = previous.eased.last();
    let fits_table = last_eased.is_none_or(|&last| last < partitions as u32);
    if fits_table && members.is_unchanged_from(previous) && previous.replicas == spec.replicas {
        &previous.eased
    } else {
        &[]
    }
}

/// The `Partition` strategy: exact shares, with the fewest changes from `current`.
fn exact_table(
    current: &Table,
    requirements: &Requirements,
    fair: &FairShares,
    seed: u64,
) -> Result<Table, Error> {
    let active = fair.weights.len();
    let primary_shares = primaries::shares_by_weight(&fair.weights, current.partitions());

    let goals = ReplicaGoals::exactly(&requirements.shares);
    let mut table = replicas::place(current, requirements, &goals, &primary_shares, seed);
    primaries::choose(current, &mut table, &fair.weights, seed);

    let within_limits = successors::choose(&mut table, active, seed);
    if !within_limits {
        trades::spread_failover(current, &mut table, requirements, seed);
        successors::choose(&mut table, active, seed);
    }

    check::shares(&table, &requirements.shares)?;
    Ok(table)
}
