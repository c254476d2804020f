//! Random members, specs and traffic, checked against the limits, the spread and the cap.

use super::simulation::{Changes, Simulation, load};
use super::workload::Workload;
use crate::plan::tests::limit_checker::{LimitChecker, Step};
use crate::plan::tests::oracle::{Oracle, crowding_in};
use crate::plan::tests::random_input::{
    each_seed, pick, random_change, random_limits, random_ring,
};
use crate::plan::tests::support::{rows, unpaced};
use crate::plan::{LoadSpec, State, plan};
use crate::ring::Layout;
use crate::ring::routing::{Read, Write};
use fastrand::Rng;

#[test]
fn any_history_keeps_to_the_limits_and_comes_to_rest_spread_and_capped() {
    each_seed(300, |rng| {
        let mut ring = random_simulation(rng);
        let mut checker = LimitChecker::default();
        for _ in 0..50 {
            random_event(rng, &mut ring);
            let before = ring.layout.clone();
            ring.now -= rng.i64(0..1000);
            ring.step();
            checker.check(&Step {
                before: &before,
                after: &ring.layout,
                members: &ring.members,
                spec: &ring.spec,
                now: ring.now,
            });

            let mut shuffled = ring.members.clone();
            rng.shuffle(&mut shuffled);
            let from_shuffled = plan(&before, &shuffled, &ring.spec, ring.now).unwrap();
            assert!(from_shuffled.layout == ring.layout, "input order matters");
        }

        for member in &mut ring.members {
            member.state = State::Up;
        }
        ring.spec.limits = unpaced();
        ring.requests = 0.0;
        ring.run(20);
        assert_eq!(ring.run(2), Changes::default());
        assert!(ring.report.is_balanced());
        assert_spread_and_capped(&ring);
    });
}

#[test]
fn no_step_for_the_traffic_breaks_the_spread_or_the_cap() {
    each_seed(300, |rng| {
        let mut ring = random_simulation(rng);
        for interval in 0..40 {
            if interval % 10 == 0 {
                ring.workload = random_workload(rng, ring.spec.partitions);
            }
            ring.step();
            assert_spread_and_capped(&ring);
        }
    });
}

fn random_simulation(rng: &mut Rng) -> Simulation {
    let (members, mut spec) = random_ring(rng);
    spec.partitions = 48;
    spec.limits = random_limits(rng);
    spec.load = Some(random_load(rng));
    Simulation::of(members, spec, random_workload(rng, 48)).seeded(rng)
}

fn random_load(rng: &mut Rng) -> LoadSpec {
    let read = pick(
        rng,
        &[
            Read::Primary,
            Read::Nearest,
            Read::LeastLoaded,
            Read::Quorum,
        ],
    );
    let max_replicas = pick(rng, &[None, Some(4), Some(7)]);
    LoadSpec {
        tolerance: pick(rng, &[0.01, 0.05, 0.3]),
        read,
        write: pick(rng, &[Write::Primary, Write::All]),
        ..load(max_replicas.filter(|_| read != Read::Quorum))
    }
}

fn random_workload(rng: &mut Rng, partitions: usize) -> Workload {
    let keys = pick(rng, &[1, 10, 500]);
    let mut workload = Workload::zipf(rng, partitions, keys, 1.1);
    workload.caller_zones = pick(rng, &[&["a"][..], &["a", "b", "z"], &[""]]).to_vec();
    workload.writing(pick(rng, &[0.0, 0.2, 1.0]))
}

fn random_event(rng: &mut Rng, ring: &mut Simulation) {
    let index = rng.usize(..ring.members.len());
    match rng.usize(..24) {
        0..=2 => random_change(rng, &mut ring.members, &mut ring.spec),
        3 => ring.members[index].state = State::Down,
        4 | 5 => ring.members[index].state = State::Up,
        6 => ring.spec.partitions = pick(rng, &[24, 48, 96]),
        7 => ring.spec.limits.paused = rng.usize(..4) == 0,
        8..=10 => ring.workload = random_workload(rng, ring.layout.table.partitions()),
        11 => ring.spec.load = Some(random_load(rng)),
        12 => ring.lose_counts(),
        13..=15 => ring.requests = 5_000.0,
        _ => {}
    }
}

fn assert_spread_and_capped(ring: &Simulation) {
    let oracle = Oracle::new(&ring.members, ring.spec.replicas);
    let max_replicas = ring.spec.load.as_ref().and_then(|load| load.max_replicas);
    for row in rows(&ring.layout) {
        assert!(row.len() <= max_replicas.unwrap_or(0).max(oracle.replicas));
        assert!(
            has_even_part(&ring.layout, &row, &oracle),
            "{row:?} is badly spread"
        );
    }

    for member in &ring.report.members {
        // A share of less than two replicas can only be rounded up.
        let cap = (member.due * 1.5).max(member.due.ceil());
        assert!(f64::from(member.replicas) <= cap + 1e-6, "{member:?}");
    }
}

/// Whether `replicas` of a row's members are as evenly spread as any can be.
fn has_even_part(layout: &Layout, row: &[&str], oracle: &Oracle<'_>) -> bool {
    if row.len() <= oracle.replicas {
        return row.len() == oracle.replicas && crowding_in(layout, row) == oracle.least_crowding;
    }
    (0..row.len()).any(|left_out| {
        let rest = [&row[..left_out], &row[left_out + 1..]].concat();
        has_even_part(layout, &rest, oracle)
    })
}
