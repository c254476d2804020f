//! Builds the planner's inputs, runs it, and reads its results.

use crate::plan::{Amount, Candidate, Limits, Plan, Spec, Strategy, plan};
use crate::ring::{Layout, Member, MemberId, Millis};

pub const INTERVAL: Millis = 1000;

/// A spec with the `Partition` strategy and no limits.
pub fn spec(partitions: usize, replicas: usize, tiers: usize) -> Spec {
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
        load: None,
    }
}

pub fn unpaced() -> Limits {
    Limits {
        interval: INTERVAL,
        per_partition: 16,
        total: Amount::Count(u32::MAX),
        per_member: None,
        paused: false,
        counted: crate::plan::Counted::Everything,
    }
}

pub fn member(name: impl ToString, domain: &[&str], weight: f64) -> Candidate {
    Candidate::up(Member {
        name: name.to_string(),
        weight,
        domain: domain.iter().map(|&value| value.to_owned()).collect(),
        owner: None,
    })
}

/// Equal members, one for each letter, in the zone of that name.
pub fn zoned(zones: &str) -> Vec<Candidate> {
    let pod =
        |(index, zone): (usize, char)| member(format!("pod-{index}"), &[&zone.to_string()], 1.0);
    zones.chars().enumerate().map(pod).collect()
}

/// The first plan of a new ring.
pub fn build(members: &[Candidate], spec: &Spec) -> Plan {
    plan(&Layout::empty("test", "test"), members, spec, 0).unwrap()
}

/// A ring that has come to rest.
pub struct Settled {
    /// The last plan, which changed nothing.
    pub plan: Plan,
    /// Every version on the way, from the first to the last, so that a detour counts.
    pub versions: Vec<Layout>,
    pub moves: usize,
}

/// Plans again and again, an interval apart, until the ring is balanced.
pub fn settle(from: &Layout, members: &[Candidate], spec: &Spec) -> Settled {
    let mut versions = vec![from.clone()];
    let mut moves = 0;
    for _ in 0..100_000 {
        let last = versions.last().unwrap();
        let plan = plan(last, members, spec, after_history(last)).unwrap();
        moves += plan.report.moves;

        if plan.layout.version == last.version {
            let nothing_is_due = plan.report.members.iter().all(|member| member.due == 0.0);
            assert!(plan.report.is_balanced() || nothing_is_due, "stuck");
            return Settled {
                plan,
                versions,
                moves,
            };
        }
        versions.push(plan.layout);
    }
    panic!("the ring does not come to rest");
}

/// A time at which nothing in a layout's history counts any more.
fn after_history(layout: &Layout) -> Millis {
    let last_step = layout.history.last().map_or(0, |step| step.at);
    last_step.max(layout.forgotten_until) + INTERVAL
}

/// The table, with members by name.
pub fn rows(layout: &Layout) -> Vec<Vec<&str>> {
    let names = |row: &[MemberId]| row.iter().map(|&member| layout.name_of(member)).collect();
    layout.table.rows().map(names).collect()
}
