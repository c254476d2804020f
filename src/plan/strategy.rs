//! Each strategy proposes the table to walk toward.

pub mod circle;
pub mod hash_ring;
pub mod multi_ring;

use super::shares::{Demand, EPSILON, scaled};
use super::{Error, Finding, Spec, State, Strategy, check, overload, primaries, replicas, resize, seats::Seats};
use crate::ring::Table;

pub(super) struct Target {
    pub table: Table,
    /// The replicas that each active member is due.
    pub shares: Vec<f64>,
    /// What it would be due by weight alone.
    pub by_weight: Vec<f64>,
    pub findings: Vec<Finding>,
}

pub(super) fn propose(
    current: &Table,
    seats: &Seats,
    demand: &Demand,
    spec: &Spec,
    seed: u64,
) -> Result<Target, Error> {
    if seats.active == 0 {
        let drained = seats.states.iter().any(|&state| state != State::Gone);
        let findings = vec![if drained { Finding::AllWeightsZero } else { Finding::NoMembers }];
        return Ok(Target { table: current.clone(), shares: Vec::new(), by_weight: Vec::new(), findings });
    }
    let partitions = current.partitions();
    let exact = spec.strategy == Strategy::Partition;
    let (rules, shares) = overload::apply(current, demand, spec.max_overload.filter(|_| exact));
    let members = &seats.members[..seats.active];
    let table = match spec.strategy {
        Strategy::Partition => {
            let lead_shares = primaries::lead_shares(&demand.weights, partitions);
            let mut table = replicas::place(current, &rules, &shares, &lead_shares, seed);
            check::shares(&table, &shares)?;
            primaries::choose_primaries(current, &mut table, &demand.weights, seed);
            primaries::choose_heirs(current, &mut table, seats.active, seed);
            table
        }
        Strategy::HashRing { tokens_per_weight } => {
            circle::table(&[hash_ring::circle(members, tokens_per_weight)], &rules.spreads[0], partitions)
        }
        Strategy::MultiRing { rings } => {
            circle::table(&multi_ring::circles(members, rings, spec.replicas), &rules.spreads[0], partitions)
        }
    };
    check::spread(&table, &rules)?;

    let by_weight = scaled(&demand.by_weight, partitions);
    let mut findings = Vec::new();
    if seats.active < spec.replicas {
        findings.push(Finding::TooFewMembers { members: seats.active, replicas: spec.replicas });
    }
    // Less than a replica, or than 1%, is within what rounding does anyway.
    let bent = |at: &usize| (shares[*at] - by_weight[*at]).abs() + EPSILON >= (by_weight[*at] / 100.0).max(1.0);
    let overload = |at: &usize| shares[*at] / by_weight[*at];
    if let Some(worst) = (0..seats.active).filter(bent).max_by(|a, b| overload(a).total_cmp(&overload(b))) {
        let (count, member) = ((0..seats.active).filter(bent).count(), members[worst].name.clone());
        findings.push(Finding::SpreadDecides {
            members: count,
            member,
            share: shares[worst],
            by_weight: by_weight[worst],
        });
    }
    if rules.eased.contains(&true) {
        let mut strict = rules.spreads[0].builder();
        findings.push(Finding::SpreadEased { partitions: table.rows().filter(|row| !strict.is_sound(row)).count() });
    }
    if exact {
        findings.extend(resize::coarseness(demand, partitions));
    }
    Ok(Target { table, shares, by_weight, findings })
}
