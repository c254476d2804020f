//! How level the traffic gets, and what the report says when it cannot.

use super::simulation::{Simulation, load};
use super::workload::Workload;
use crate::plan::tests::random_input::{each_seed, pick};
use crate::plan::{Amount, LoadSpec, LoadVerdict};
use crate::ring::MemberId;
use crate::ring::routing::{Read, Write};
use fastrand::Rng;

#[test]
fn zipf_reads_and_then_other_keys_and_then_writes_are_levelled_within_15_intervals_each() {
    each_seed(12, |rng| {
        let skew = pick(rng, &[0.8, 0.99, 1.2]);
        let early = Workload::zipf(rng, 4096, 100_000, skew);
        let late = Workload::zipf(rng, 4096, 100_000, skew);
        let mut ring = Simulation::new(24, 1, load(Some(8)), early.clone()).seeded(rng);
        ring.spec.limits.total = Amount::percent(2);

        for reads in [early, late.clone()] {
            ring.workload = reads;
            ring.run(15);
            assert!(ring.busiest() < 1.07, "{skew}: {}", ring.busiest());
            assert!(ring.widened().len() <= 8);
        }

        let floor = late
            .by_partition
            .iter()
            .fold(1.0, |most, rate| f64::max(most, rate * 24.0));
        ring.workload = late.writing(1.0);
        ring.run(15);
        assert!(ring.busiest() < 1.07 * floor, "{skew}: {}", ring.busiest());
    });
}

#[test]
fn each_read_and_write_mode_is_levelled_by_where_its_requests_really_go() {
    for read in [
        Read::Primary,
        Read::Nearest,
        Read::LeastLoaded,
        Read::Quorum,
    ] {
        for write in [Write::Primary, Write::Quorum, Write::All] {
            let mut workload =
                Workload::zipf(&mut Rng::with_seed(1), 1024, 2_000, 0.7).writing(0.3);
            workload.caller_zones = vec!["a", "b", "c"];
            let spec = LoadSpec {
                read,
                write,
                ..load(None)
            };
            let mut ring = Simulation::new(18, 3, spec, workload);
            assert!(ring.busiest() > 1.15, "{read:?}, {write:?}");

            ring.run(20);
            let busiest = ring.busiest();
            assert!(busiest < 1.06, "{read:?}, {write:?}: {busiest}");
            assert!((ring.load_report().busiest - busiest).abs() < 0.02);
        }
    }
}

#[test]
fn traffic_follows_weight() {
    let workload = Workload::zipf(&mut Rng::with_seed(1), 2048, 20_000, 0.9);
    let mut ring = Simulation::new(12, 1, load(None), workload);
    for (candidate, weight) in ring.members.iter_mut().zip([1.0, 2.0, 8.0].iter().cycle()) {
        candidate.member.weight = *weight;
    }
    ring.run(40);
    assert!(ring.busiest() < 1.07, "{}", ring.busiest());
}

#[test]
fn nearest_reads_from_one_zone_are_levelled_within_that_zone() {
    let mut workload = Workload::zipf(&mut Rng::with_seed(1), 1024, 2_000, 0.8);
    workload.caller_zones = vec!["a"];
    let spec = LoadSpec {
        read: Read::Nearest,
        ..load(None)
    };
    let mut ring = Simulation::new(18, 3, spec, workload);
    assert!(ring.busiest() > 3.4);

    ring.run(20);
    assert!(ring.busiest() < 3.1, "{}", ring.busiest());
    assert_eq!(ring.load_report().verdict, LoadVerdict::Constrained);
}

#[test]
fn writes_that_are_too_hot_for_any_member_are_named_and_not_widened() {
    let workload = Workload::uniform(1024).with_hot(77, 0.25).writing(1.0);
    let mut ring = Simulation::new(12, 1, load(Some(8)), workload);
    ring.run(10);

    let LoadVerdict::HotWrites { partition, shares } = ring.load_report().verdict else {
        panic!("{:?}", ring.load_report());
    };
    assert_eq!(partition, 77);
    assert!((shares - 3.0).abs() < 0.05);
    assert_eq!(ring.load_report().measured.hot[0].partition, 77);
    assert!(ring.widened().is_empty());
    assert!(ring.busiest() < 3.0 * 1.04);
}

#[test]
fn reads_that_are_too_hot_for_the_widest_row_are_named() {
    for (max_replicas, width) in [(None, 1), (Some(2), 2)] {
        let workload = Workload::uniform(1024).with_hot(77, 0.25);
        let mut ring = Simulation::new(12, 1, load(max_replicas), workload);
        ring.run(10);

        assert_eq!(ring.layout.table.row(77).len(), width);
        let verdict = &ring.load_report().verdict;
        assert!(matches!(
            verdict,
            LoadVerdict::HotReads { partition: 77, .. }
        ));
    }
}

#[test]
fn two_hot_partitions_on_one_member_are_taken_apart() {
    let mut ring = Simulation::new(12, 1, load(None), Workload::uniform(1024));
    let holder = ring.primary_of(0);
    let other = (1..1024)
        .find(|&one| ring.primary_of(one) == holder)
        .unwrap();
    ring.workload = Workload::uniform(1024)
        .with_hot(0, 0.06)
        .with_hot(other, 0.06);

    ring.run(30);
    assert_ne!(ring.primary_of(0), ring.primary_of(other));
    assert!(ring.busiest() < 1.05, "{}", ring.busiest());
    assert_eq!(ring.load_report().verdict, LoadVerdict::Level);
}

#[test]
fn more_changes_than_one_plan_makes_are_made_by_the_next() {
    let mut ring = Simulation::new(60, 1, load(None), Workload::uniform(32_768));
    ring.requests = 1e6;
    for (row, rate) in ring
        .layout
        .table
        .rows()
        .zip(&mut ring.workload.by_partition)
    {
        *rate *= if row[0] < 30 { 1.3 } else { 0.7 };
    }

    ring.run(1);
    assert!(ring.report.has_more_load_changes && !ring.report.is_balanced());
    ring.run(8);
    assert!(ring.report.is_balanced());
    assert!(ring.busiest() < 1.07, "{}", ring.busiest());
}

#[test]
fn a_partition_that_is_too_hot_by_its_reads_and_writes_together_is_named() {
    let workload = Workload::uniform(1024).with_hot(77, 0.13).writing(0.55);
    let mut ring = Simulation::new(12, 1, load(None), workload);
    ring.run(10);
    let verdict = &ring.load_report().verdict;
    assert!(
        matches!(verdict, LoadVerdict::HotWrites { partition: 77, .. }),
        "{verdict:?}"
    );
}

#[test]
fn sparse_counts_are_levelled_and_reported_for_where_requests_really_go() {
    each_seed(8, |rng| {
        let workload = Workload::uniform(4096).with_hot(7, 0.11);
        let mut ring = Simulation::new(8, 1, load(None), workload).seeded(rng);
        ring.requests = 750.0;
        for _ in 0..10 {
            ring.step();
            let (busiest, reported) = (ring.busiest(), ring.load_report().busiest);
            assert!(busiest < 1.15, "{busiest}, reported as {reported}");
        }
    });
}

#[test]
fn a_hot_partition_is_widened_only_as_far_as_unequal_members_gain_by_it() {
    for (replicas, max_replicas, fraction) in [(1, 7, 0.3), (1, 16, 0.3), (3, 8, 0.4)] {
        for hot in 0..8 {
            let workload = Workload::uniform(1024).with_hot(hot, fraction);
            let mut ring = Simulation::new(24, replicas, load(Some(max_replicas)), workload);
            for heavy in &mut ring.members[..6] {
                heavy.member.weight = 4.0;
            }
            ring.run(40);
            let busiest = ring.busiest();
            assert!(
                busiest < 1.07,
                "{replicas} to {max_replicas}, {hot}: {busiest}"
            );
        }
    }
}

#[test]
fn primaries_do_not_go_to_and_fro_while_a_row_widens() {
    for replicas in [2, 3] {
        let workload = Workload::uniform(512).with_hot(7, 0.42);
        let mut ring = Simulation::new(9, replicas, load(Some(8)), workload);
        ring.requests = 1e6;
        let primaries = |ring: &Simulation| -> Vec<MemberId> {
            ring.layout.table.rows().map(|row| row[0]).collect()
        };
        let before = primaries(&ring);

        let changes = ring.run(20).primaries;
        let after = primaries(&ring);
        let net = before.iter().zip(&after).filter(|(a, b)| a != b).count();
        assert!(changes * 10 <= net * 12, "{changes} for a net {net}");
        assert!(ring.busiest() < 1.06);
    }
}
