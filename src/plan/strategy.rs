//! Each strategy proposes the table to walk toward.

pub mod circle;
pub mod hash_ring;
pub mod multi_ring;

use super::shares::{Demand, EPSILON, scaled};
use super::{
    Error, Finding, Spec, State, Strategy, check, failover, overload, primaries, replicas, resize,
    seats::Seats,
};
use crate::ring::{Layout, Table};

pub(super) struct Target {
    pub table: Table,
    /// The replicas that each active member is due.
    pub shares: Vec<f64>,
    /// What it would be due by weight alone.
    pub by_weight: Vec<f64>,
    pub eased: Vec<u32>,
    pub findings: Vec<Finding>,
}

impl Target {
    /// The same target, with each partition cut into `factor`.
    pub fn split(self, factor: usize) -> Self {
        let table = self
            .table
            .resampled(self.table.partitions() * factor, 0, |partition| {
                partition / factor
            });
        Self {
            table,
            shares: scaled(&self.shares, factor),
            by_weight: scaled(&self.by_weight, factor),
            ..self
        }
    }
}

pub(super) fn propose(
    current: &Table,
    seats: &Seats,
    demand: &Demand,
    spec: &Spec,
    previous: &Layout,
) -> Result<Target, Error> {
    let seed = previous.version;
    if seats.active == 0 {
        let drained = seats.states.iter().any(|&state| state != State::Gone);
        let findings = vec![if drained {
            Finding::AllWeightsZero
        } else {
            Finding::NoMembers
        }];
        return Ok(Target {
            table: current.clone(),
            shares: Vec::new(),
            by_weight: Vec::new(),
            eased: Vec::new(),
            findings,
        });
    }
    let partitions = current.partitions();
    let exact = spec.strategy == Strategy::Partition;
    let same_grain = previous.eased.last() < Some(&(partitions as u32));
    let chosen = if same_grain && seats.are_those_of(previous) && previous.replicas == spec.replicas
    {
        &previous.eased[..]
    } else {
        &[]
    };
    let (rules, shares) =
        overload::apply(current, demand, spec.max_overload.filter(|_| exact), chosen);
    let members = &seats.members[..seats.active];
    let table = match spec.strategy {
        Strategy::Partition => {
            let lead_shares = primaries::lead_shares(&demand.weights, partitions);
            let mut table = replicas::place(current, &rules, &shares, &lead_shares, seed);
            primaries::choose_primaries(current, &mut table, &demand.weights, seed);
            if !primaries::choose_heirs(&mut table, seats.active, seed) {
                failover::spread_by_trading(current, &mut table, &rules, seats.active, seed);
                primaries::choose_heirs(&mut table, seats.active, seed);
            }
            check::shares(&table, &shares)?;
            table
        }
        Strategy::HashRing { tokens_per_weight } => circle::table(
            &[hash_ring::circle(members, tokens_per_weight)],
            &rules.spreads[0],
            partitions,
        ),
        Strategy::MultiRing { rings } => circle::table(
            &multi_ring::circles(members, rings, spec.replicas),
            &rules.spreads[0],
            partitions,
        ),
    };
    check::spread(&table, &rules)?;

    let by_weight = scaled(&demand.by_weight, partitions);
    let mut findings = Vec::new();
    if seats.active < spec.replicas {
        findings.push(Finding::TooFewMembers {
            members: seats.active,
            replicas: spec.replicas,
        });
    }
    // Less than a replica, or than 1%, is within what rounding does anyway.
    let bent = |at: &usize| {
        (shares[*at] - by_weight[*at]).abs() + EPSILON >= (by_weight[*at] / 100.0).max(1.0)
    };
    let overload = |at: &usize| shares[*at] / by_weight[*at];
    if let Some(worst) = (0..seats.active)
        .filter(bent)
        .max_by(|a, b| overload(a).total_cmp(&overload(b)))
    {
        let (count, member) = (
            (0..seats.active).filter(bent).count(),
            members[worst].name.clone(),
        );
        findings.push(Finding::SpreadDecides {
            members: count,
            member,
            share: shares[worst],
            by_weight: by_weight[worst],
        });
    }
    if rules.eased.contains(&true) {
        let mut strict = rules.spreads[0].builder();
        findings.push(Finding::SpreadEased {
            partitions: table.rows().filter(|row| !strict.is_sound(row)).count(),
        });
    }
    if exact {
        findings.extend(resize::coarseness(demand, partitions));
    }
    let eased = (0..)
        .zip(&rules.eased)
        .filter(|(_, eased)| **eased)
        .map(|(partition, _)| partition)
        .collect();
    Ok(Target {
        table,
        shares,
        by_weight,
        eased,
        findings,
    })
}
