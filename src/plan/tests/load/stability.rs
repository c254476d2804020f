//! Traffic that must move nothing, or ever less.

use super::simulation::{Changes, Simulation, load};
use super::workload::Workload;
use crate::plan::tests::random_input::{each_seed, pick};
use crate::plan::tests::support::member;
use crate::plan::{LoadSpec, LoadVerdict, plan};
use crate::ring::routing::{Read, Write};
use fastrand::Rng;

const PARTITIONS: usize = 384;

fn random_load(rng: &mut Rng) -> LoadSpec {
    let read = pick(rng, &[Read::Primary, Read::LeastLoaded, Read::Quorum]);
    let max_replicas = pick(rng, &[None, Some(6)]);
    LoadSpec {
        read,
        write: pick(rng, &[Write::Primary, Write::All]),
        ..load(max_replicas.filter(|_| read != Read::Quorum))
    }
}

fn random_skew(rng: &mut Rng) -> Workload {
    let skew = pick(rng, &[0.6, 0.99, 1.3]);
    let mut workload = Workload::zipf(rng, PARTITIONS, 5_000, skew);
    workload.caller_zones = pick(rng, &[&["a", "b", "c"][..], &["a", "b"]]).to_vec();
    workload.writing(pick(rng, &[0.0, 0.1, 1.0]))
}

fn random_ring(rng: &mut Rng, workload: Workload) -> Simulation {
    let members = pick(rng, &[3, 6, 12]);
    let mut ring = Simulation::new(members, rng.usize(1..=3), random_load(rng), workload);
    ring.requests = pick(rng, &[500.0, 5_000.0, 50_000.0]);
    ring.seeded(rng)
}

/// Sometimes under `read: Nearest`, where a change can load a third member.
fn random_skewed_ring(rng: &mut Rng, workload: Workload) -> Simulation {
    let mut ring = random_ring(rng, workload);
    if rng.usize(..3) == 0 {
        ring.spec.load.as_mut().unwrap().read = Read::Nearest;
    }
    ring
}

#[test]
fn steady_traffic_settles_and_then_moves_nothing_for_1000_intervals() {
    each_seed(16, |rng| {
        let workload = random_skew(rng);
        let mut ring = random_skewed_ring(rng, workload);
        // By then the estimate is as sharp as it gets.
        ring.run(400);

        // A member that rests right at the edge of the tolerance may cross it by chance, once.
        let mut late_changes = 0;
        let mut quiet_intervals = 0;
        while quiet_intervals < 1_000 {
            quiet_intervals += 1;
            if ring.run(1) != Changes::default() {
                late_changes += 1;
                quiet_intervals = 0;
            }
            assert!(late_changes <= 1);
        }
    });
}

#[test]
fn uniform_traffic_gives_the_tables_that_a_ring_without_load_gets() {
    each_seed(30, |rng| {
        let partitions = pick(rng, &[8, 50, PARTITIONS]);
        let workload = Workload::uniform(partitions).writing(pick(rng, &[0.0, 0.5]));
        let mut ring = random_ring(rng, workload);

        for interval in 0..100 {
            if interval == 50 {
                let added = ["a", "b", "c"].map(|zone| member(format!("new-{zone}"), &[zone], 1.0));
                ring.members.extend(added);
            }
            let before = ring.layout.clone();
            ring.step();

            let mut without_load = ring.spec.clone();
            without_load.load = None;
            let exact = plan(&before, &ring.members, &without_load, ring.now).unwrap();
            assert!(ring.layout.table == exact.layout.table, "at {interval}");
        }
    });
}

#[test]
fn traffic_that_swings_to_and_fro_soon_hardly_changes_the_table() {
    each_seed(12, |rng| {
        let workloads = [random_skew(rng), random_skew(rng)];
        let mut ring = random_skewed_ring(rng, workloads[0].clone());
        let half_period = pick(rng, &[1, 3, 10]);

        let mut swings_that_changed_the_table = || {
            let mut count = 0;
            for workload in workloads.iter().cycle().take(80) {
                ring.workload = workload.clone();
                count += usize::from(ring.run(half_period).versions > 0);
            }
            count
        };
        let at_first = swings_that_changed_the_table();
        let later = swings_that_changed_the_table();
        assert!(later <= 4, "{later}, after {at_first}");
    });
}

#[test]
fn traffic_that_swings_between_two_skews_is_levelled_for_their_mean() {
    each_seed(4, |rng| {
        let workloads = [(); 2].map(|()| Workload::zipf(rng, 1200, 5_000, 0.9));
        let mut mean = workloads[0].clone();
        for (rate, other) in mean.by_partition.iter_mut().zip(&workloads[1].by_partition) {
            *rate = (*rate + other) / 2.0;
        }
        let mut ring = Simulation::new(12, 1, load(None), mean.clone()).seeded(rng);
        let before = ring.busiest();

        for workload in workloads.iter().cycle().take(80) {
            ring.workload = workload.clone();
            ring.run(3);
        }
        ring.workload = mean;
        let after = ring.busiest();
        assert!(after < 1.1 && after < before, "{after}, from {before}");
    });
}

#[test]
fn a_burst_moves_nothing() {
    let mut ring = Simulation::new(12, 1, load(Some(8)), Workload::uniform(1200));
    ring.run(200);
    ring.workload = Workload::uniform(1200).with_hot(77, 0.2);
    let mut versions = ring.run(1).versions;
    ring.workload = Workload::uniform(1200);
    versions += ring.run(50).versions;
    assert_eq!(versions, 0);
}

#[test]
fn a_lasting_change_is_followed_at_once_however_long_the_traffic_was_steady() {
    let mut ring = Simulation::new(12, 1, load(Some(8)), Workload::uniform(1200));
    ring.run(300);
    ring.workload = Workload::uniform(1200).with_hot(77, 0.2);
    ring.run(2);
    assert_eq!(ring.widened(), [77]);
}

#[test]
fn too_little_traffic_to_tell_moves_nothing_and_leaves_the_last_estimate() {
    let one_key = Workload::uniform(1200).with_hot(77, 1.0);
    let mut ring = Simulation::new(24, 1, load(Some(8)), one_key.clone());
    ring.requests = 0.3;
    assert_eq!(ring.run(1_000), Changes::default());
    assert!(ring.report.load.is_none());

    (ring.workload, ring.requests) = (Workload::uniform(1200), 5_000.0);
    ring.run(5);
    (ring.workload, ring.requests) = (one_key, 0.3);
    assert_eq!(ring.run(1_000), Changes::default());
    assert!(ring.load_report().measured.hot.is_empty());
}

#[test]
fn each_of_many_lasting_changes_is_followed_at_once() {
    let mut ring = Simulation::new(12, 1, load(Some(8)), Workload::uniform(1200));
    for hot in 0..8 {
        ring.run(45);
        ring.workload = Workload::uniform(1200).with_hot(hot, 0.2);
        ring.run(2);
        assert!(ring.widened().contains(&hot), "{hot}");
    }
}

#[test]
fn while_traffic_swings_the_figures_show_the_latest_counts_and_not_the_mean() {
    let workloads = [1, 2].map(|seed| Workload::zipf(&mut Rng::with_seed(seed), 1200, 5_000, 0.9));
    let mut ring = Simulation::new(12, 1, load(None), workloads[0].clone());
    for workload in workloads.iter().cycle().take(40) {
        ring.workload = workload.clone();
        ring.run(5);
    }
    assert!(ring.busiest() > 1.2);
    assert!((ring.load_report().busiest - ring.busiest()).abs() < 0.06);
    assert_eq!(ring.load_report().verdict, LoadVerdict::Swinging);
}
