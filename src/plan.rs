//! The planner: a pure function from the last layout, the members, the spec and the time to the next layout.
//! A strategy proposes a target table, and the pacer walks toward it. `docs/placement.md` explains the method.

mod balance;
mod check;
mod domains;
mod failover;
mod flow;
mod handoff;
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
pub use spec::{Amount, Candidate, HandoffSpec, Limits, Progress, Spec, State, Strategy};

use crate::ring::{Layout, Millis, Table, table::VACANT};
use std::borrow::Cow;
use {handoff::Stages, ledger::Ledger, pace::Walk, seats::Seats, strategy::Target};

#[derive(Clone, Debug)]
pub struct Plan {
    /// Equal to the previous layout, version included, when nothing changes.
    pub layout: Layout,
    pub report: Report,
}

/// Takes one step. A member of `previous` that is not among `candidates` is gone.
pub fn plan(
    previous: &Layout,
    candidates: &[Candidate],
    spec: &Spec,
    now: Millis,
) -> Result<Plan, Error> {
    let seats = Seats::new(previous, candidates, spec.topology.len())?;
    let mut findings = Vec::new();
    let demand = shares::Demand::new(&seats, spec);
    let wanted = resize::wanted_partitions(previous, spec, &demand, &mut findings);
    let widest = previous
        .open_handoffs()
        .iter()
        .map(|handoff| handoff.to.len())
        .max()
        .unwrap_or(0);
    let mut stored = previous
        .table
        .renumbered(&seats.of_previous)
        .widened(widest);
    if spec.handoff.is_none() {
        let abandoned = previous
            .open_handoffs()
            .iter()
            .map(|handoff| handoff.renumbered(&seats.of_previous));
        abandoned.for_each(|handoff| stored.set_row(handoff.partition, &handoff.to));
    }
    let first = stored.rows().all(<[_]>::is_empty);
    let (before, history) = match first {
        true => (Table::new(wanted, spec.replicas), Vec::new()),
        false => resize::resized(stored, &previous.history, wanted, spec),
    };
    let (partitions, history) = (before.partitions(), (history, previous.forgotten_until));
    let resized = !first && partitions != previous.table.partitions();
    let mut ledger = Ledger::new(
        history,
        &seats,
        &spec.limits,
        partitions,
        spec.replicas,
        now,
    );

    let mut actual = Cow::Borrowed(&before);
    let mut stages = spec
        .handoff
        .as_ref()
        .map(|spec| Stages::advance(previous, actual.to_mut(), &seats, spec, &mut ledger));
    let current = stages.as_ref().map_or(Cow::Borrowed(&before), |stages| {
        Cow::Owned(stages.as_if_done(&actual))
    });

    // While dividing, the target is worked out at the coarser grain, from the first of each set of siblings.
    let siblings = partitions / wanted;
    let mut target = match siblings {
        1 => strategy::propose(&current, &seats, &demand, spec, previous)?,
        _ => {
            let coarse = current.resampled(wanted, 0, |partition| partition * siblings);
            strategy::propose(&coarse, &seats, &demand, spec, previous)?.split(siblings)
        }
    };
    findings.append(&mut target.findings);

    let walk = match (first, resized) {
        (true, _) => Walk {
            table: target.table.clone(),
            ledger,
        },
        (_, true) => Walk {
            table: before.clone(),
            ledger,
        },
        _ => {
            let mut walk = pace::walk(
                &current,
                &target.table,
                &seats,
                ledger,
                stages.as_ref(),
                siblings,
                spec,
            );
            check::step(&current, &walk, &seats)?;
            stages
                .iter_mut()
                .for_each(|stages| stages.begin(&actual, &mut walk.table, &mut walk.ledger));
            walk
        }
    };
    let merging = (siblings > 1).then(|| resize::merge_progress(&walk.table, siblings));
    let goes_on_at_once = resized || matches!(merging, Some(Finding::Merging { apart: 0, .. }));
    findings.extend(merging);
    let wake = stages
        .as_ref()
        .and_then(Stages::next_step_at)
        .into_iter()
        .chain(goes_on_at_once.then_some(now))
        .min();
    let mut report = Report::new(&before, &walk, &target, &seats, wake, findings);
    report.handoffs_open = stages.as_ref().map_or(0, Stages::open);
    Ok(Plan {
        layout: next_layout(previous, walk, stages, target, &seats, spec),
        report,
    })
}

fn next_layout(
    previous: &Layout,
    walk: Walk,
    stages: Option<Stages<'_>>,
    target: Target,
    seats: &Seats,
    spec: &Spec,
) -> Layout {
    let (members, ids) = seats.stored_members(&walk.table);
    let stored = seats
        .by_name()
        .iter()
        .map(|&seat| usize::from(seat))
        .filter(|&seat| ids[seat] != VACANT);
    let due = stored
        .map(|seat| {
            target
                .shares
                .get(seat)
                .map_or(0.0, |share| (share * 10.0).round() / 10.0)
        })
        .collect();
    let mut next = Layout {
        name: previous.name.clone(),
        id: previous.id.clone(),
        version: previous.version,
        replicas: spec.replicas,
        topology: spec.topology.clone(),
        members,
        due,
        history: previous.history.clone(),
        forgotten_until: previous.forgotten_until,
        eased: target.eased,
        handoffs: stages.map(|stages| stages.into_stored(&ids)),
        table: walk.table.renumbered(&ids),
    };
    // Steps that have merely grown old are no reason for a new version.
    if next != *previous || walk.ledger.restamped {
        next.version += 1;
        next.forgotten_until = walk.ledger.forgotten_until;
        next.history = walk.ledger.into_history(seats);
    }
    next
}

#[cfg(test)]
mod tests;
