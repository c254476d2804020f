//! The planner: a pure function from the last layout, the members, the spec and the time to the next layout.
//! A strategy proposes a target table, and the pacer walks toward it. `docs/placement.md` explains the method.

mod balance;
mod check;
mod domains;
mod flow;
mod ledger;
pub mod measure;
mod member_set;
mod overload;
mod pace;
mod primaries;
mod random;
mod replicas;
pub mod report;
mod resize;
mod seats;
mod shares;
mod spec;
mod spread;
pub mod strategy;

pub use check::Error;
pub use report::{Finding, Report};
pub use spec::{Amount, Candidate, Limits, Spec, State, Strategy};

use crate::ring::{Layout, Millis, Table, table::VACANT};
use {ledger::Ledger, seats::Seats, strategy::Target};

#[derive(Clone, Debug)]
pub struct Plan {
    /// Equal to the previous layout, version included, when nothing changes.
    pub layout: Layout,
    pub report: Report,
}

/// Takes one step. A member of `previous` that is not among `candidates` is gone.
pub fn plan(previous: &Layout, candidates: &[Candidate], spec: &Spec, now: Millis) -> Result<Plan, Error> {
    let seats = Seats::new(previous, candidates, spec.topology.len())?;
    let mut findings = Vec::new();
    let demand = shares::Demand::new(&seats, spec);
    let wanted = resize::wanted_partitions(previous, spec, &demand, &mut findings);
    let stored = previous.table.renumbered(&seats.of_previous);
    let first = stored.rows().all(<[_]>::is_empty);

    let (current, history) = match first {
        true => (Table::new(wanted, spec.replicas), Vec::new()),
        false => resize::resized(stored, &previous.history, wanted, spec),
    };
    let resized = !first && current.partitions() != previous.table.partitions();
    let ledger = Ledger::new(history, &seats, &spec.limits, current.partitions(), spec.replicas, now);

    // While dividing, the target is worked out at the coarser grain, from the first of each set of siblings.
    let siblings = current.partitions() / wanted;
    let mut target = match siblings {
        1 => strategy::propose(&current, &seats, &demand, spec, previous.version)?,
        _ => {
            let coarse = current.resampled(wanted, 0, |partition| partition * siblings);
            strategy::propose(&coarse, &seats, &demand, spec, previous.version)?.split(siblings)
        }
    };
    findings.append(&mut target.findings);

    let walk = match (first, resized) {
        (true, _) => pace::Walk::without_moves(target.table.clone(), ledger),
        (_, true) => pace::Walk::without_moves(current.clone(), ledger),
        _ => {
            let walk = pace::walk(&current, &target.table, &seats, ledger, siblings, spec);
            check::step(&current, &walk, &seats)?;
            walk
        }
    };
    if siblings > 1 {
        findings.push(resize::merge_progress(&walk.table, siblings));
    }
    let report = Report::new(&current, &walk, &target, &seats, resized || siblings > 1, findings);
    Ok(Plan { layout: next_layout(previous, walk, &seats, spec, &target.shares), report })
}

fn next_layout(previous: &Layout, walk: pace::Walk, seats: &Seats, spec: &Spec, shares: &[f64]) -> Layout {
    let (members, ids) = seats.stored_members(&walk.table);
    let table = walk.table.renumbered(&ids);
    let stored = seats.by_name().iter().map(|&seat| usize::from(seat)).filter(|&seat| ids[seat] != VACANT);
    let due: Vec<f64> =
        stored.map(|seat| shares.get(seat).map_or(0.0, |share| (share * 10.0).round() / 10.0)).collect();
    let same = table == previous.table
        && due == previous.due
        && members == previous.members
        && spec.replicas == previous.replicas
        && spec.topology == previous.topology;
    if same && !walk.ledger.restamped {
        return previous.clone();
    }
    Layout {
        name: previous.name.clone(),
        id: previous.id.clone(),
        version: previous.version + 1,
        replicas: spec.replicas,
        topology: spec.topology.clone(),
        members,
        due,
        history: walk.ledger.into_history(seats),
        table,
    }
}

impl Target {
    fn split(self, factor: usize) -> Self {
        let table = self.table.resampled(self.table.partitions() * factor, 0, |partition| partition / factor);
        let scaled = |shares: Vec<f64>| shares.into_iter().map(|share| share * factor as f64).collect();
        Self { table, shares: scaled(self.shares), by_weight: scaled(self.by_weight), findings: self.findings }
    }
}

#[cfg(test)]
mod tests;
