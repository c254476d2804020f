mod cases;
mod handoffs;
mod histories;
mod oracle;
mod strategies;

use super::*;
use crate::ring::Member;

const INTERVAL: Millis = 1000;

fn spec(partitions: usize, replicas: usize, tiers: usize) -> Spec {
    Spec {
        replicas,
        partitions,
        max_partitions: None,
        strategy: Strategy::Partition,
        topology: (0..tiers).map(|tier| format!("tier-{tier}")).collect(),
        max_overload: None,
        limits: unpaced(),
        rolling: false,
        handoff: None,
    }
}

fn unpaced() -> Limits {
    Limits {
        interval: INTERVAL,
        per_partition: 16,
        total: Amount::Count(u32::MAX),
        per_member: None,
        paused: false,
    }
}

fn member(name: impl ToString, domain: &[&str], weight: f64) -> Candidate {
    let domain = domain.iter().map(|&value| value.to_owned()).collect();
    Candidate::up(Member {
        name: name.to_string(),
        weight,
        domain,
        owner: None,
    })
}

/// Equal members, one for each letter, in the zone of that name.
fn zoned(zones: &str) -> Vec<Candidate> {
    zones
        .chars()
        .enumerate()
        .map(|(at, zone)| member(format!("pod-{at}"), &[&zone.to_string()], 1.0))
        .collect()
}

fn build(members: &[Candidate], spec: &Spec) -> Plan {
    plan(&Layout::empty("test", "test"), members, spec, 0).unwrap()
}

/// A time at which nothing in a layout's history counts any more.
fn later(layout: &Layout) -> Millis {
    layout
        .history
        .last()
        .map_or(0, |step| step.at)
        .max(layout.forgotten_until)
        + INTERVAL
}

/// Steps, an interval apart, until the ring is balanced. Returns it, with the moves that were made.
fn settle(from: &Layout, members: &[Candidate], spec: &Spec) -> (Plan, usize) {
    let (mut layout, mut moves) = (from.clone(), 0);
    for _ in 0..100_000 {
        let step = plan(&layout, members, spec, later(&layout)).unwrap();
        moves += step.report.moves;
        if step.layout.version == layout.version {
            assert!(
                step.report.is_balanced()
                    || step.report.members.iter().all(|member| member.due == 0.0),
                "stuck"
            );
            return (step, moves);
        }
        layout = step.layout;
    }
    panic!("the walk does not end");
}

fn rows(layout: &Layout) -> Vec<Vec<&str>> {
    layout
        .table
        .rows()
        .map(|row| {
            row.iter()
                .map(|&id| layout.members[usize::from(id)].name.as_str())
                .collect()
        })
        .collect()
}
