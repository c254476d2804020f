//! Which changes are made for the traffic, and in which order.

use super::simulation::{Changes, Simulation, load};
use super::workload::Workload;
use crate::plan::tests::random_input::{each_seed, pick};
use crate::plan::tests::support::rows;
use crate::plan::{Amount, HandoffSpec, LoadSpec, LoadVerdict};
use crate::ring::load::Stage;
use crate::ring::routing::Write;
use fastrand::Rng;

fn skewed() -> Workload {
    Workload::zipf(&mut Rng::with_seed(1), 1024, 5_000, 0.8)
}

#[test]
fn changes_of_primary_are_all_that_is_made_where_they_are_enough() {
    let mut ring = Simulation::new(12, 3, load(Some(8)), skewed());
    assert!(ring.busiest() > 1.2);

    let changes = ring.run(10);
    assert_eq!(changes.moves, 0);
    assert!(ring.busiest() < 1.05, "{}", ring.busiest());
}

#[test]
fn with_room_for_one_move_a_hot_row_is_widened_first() {
    let mut ring = Simulation::new(12, 1, load(Some(8)), skewed().with_hot(77, 0.2));
    ring.spec.limits.total = Amount::Count(1);
    ring.run(1);
    assert_eq!(ring.widened(), [77]);
}

#[test]
fn with_room_for_one_move_the_one_that_shifts_the_most_is_made_first() {
    let mut ring = Simulation::new(12, 1, load(None), Workload::uniform(1200));
    let holder = ring.primary_of(0);
    let held: Vec<usize> = (0..1200)
        .filter(|&one| ring.primary_of(one) == holder)
        .collect();
    for &partition in &held {
        ring.workload.by_partition[partition] *= 1.3;
    }
    ring.workload.by_partition[held[50]] *= 3.0;
    ring.spec.limits.total = Amount::Count(1);
    ring.requests = 1e6;

    assert_eq!(ring.run(1).moves, 1);
    assert_ne!(ring.primary_of(held[50]), holder);
}

#[test]
fn a_row_is_widened_over_the_zones_as_its_reads_heat_and_narrowed_as_they_cool() {
    let mut ring = Simulation::new(12, 1, load(Some(8)), skewed().with_hot(77, 0.11));
    ring.run(10);
    let row = ring.layout.table.row(77).iter();
    let mut zones: Vec<_> = row
        .map(|&one| &ring.layout.members[one as usize].domain[0])
        .collect();
    zones.sort();
    assert_eq!(zones, ["a", "b", "c"]);
    assert!(ring.busiest() < 1.05, "{}", ring.busiest());

    ring.workload = Workload::uniform(1024);
    ring.run(10);
    assert!(ring.widened().is_empty());
    assert!(ring.busiest() < 1.05, "{}", ring.busiest());
}

#[test]
fn a_row_is_not_widened_where_each_extra_member_would_take_more_writes_than_reads() {
    let spec = LoadSpec {
        write: Write::All,
        ..load(Some(8))
    };
    let mut ring = Simulation::new(12, 1, spec, skewed().with_hot(77, 0.3).writing(0.6));
    ring.run(10);
    assert!(ring.widened().is_empty());
}

#[test]
fn lowering_max_replicas_narrows_a_row_without_any_counts() {
    let mut ring = Simulation::new(12, 1, load(Some(8)), skewed().with_hot(77, 0.2));
    ring.run(10);
    assert_eq!(ring.layout.table.row(77).len(), 5);

    ring.lose_counts();
    for (max_replicas, width) in [(Some(3), 3), (None, 1)] {
        ring.spec.load = Some(load(max_replicas));
        ring.run(5);
        assert_eq!(ring.layout.table.row(77).len(), width);
    }
}

#[test]
fn rows_that_are_yet_to_be_shortened_are_not_taken_for_widened_ones() {
    let mut ring = Simulation::new(12, 3, load(Some(8)), skewed().with_hot(77, 0.2));
    ring.run(10);
    ring.spec.replicas = 2;
    ring.spec.limits.total = Amount::Count(200);
    ring.run(1);
    while ring.layout.table.row(77).len() > 2 {
        assert!(ring.widened().is_empty());
        ring.run(1);
    }

    ring.run(30);
    assert_eq!(ring.widened()[0], 77);
    assert!(ring.layout.table.rows_longer_than(2).count() <= 2);
    assert!(ring.busiest() < 1.06, "{}", ring.busiest());
}

#[test]
fn taking_load_away_walks_back_to_exact_shares_within_the_limits() {
    let mut ring = Simulation::new(16, 1, load(Some(8)), skewed().with_hot(77, 0.2));
    ring.run(10);
    assert!(
        ring.report
            .members
            .iter()
            .any(|member| member.replicas != 64)
    );

    ring.spec.load = None;
    ring.spec.limits.total = Amount::Count(10);
    assert_eq!(ring.run(1).moves, 10);
    ring.run(60);
    assert!(
        ring.report
            .members
            .iter()
            .all(|member| member.replicas == 64)
    );
    assert_eq!(ring.layout.load, None);
}

#[test]
fn a_split_keeps_the_table_until_there_are_counts_for_the_new_partitions() {
    let mut ring = Simulation::new(12, 1, load(Some(8)), skewed().with_hot(77, 0.2));
    ring.run(10);
    let before = ring.layout.clone();

    ring.spec.partitions = 2048;
    assert_eq!(ring.run(5).moves, 0);
    let old_rows = rows(&before);
    assert!(
        rows(&ring.layout)
            .iter()
            .enumerate()
            .all(|(one, row)| *row == old_rows[one / 2])
    );

    ring.workload = Workload::uniform(2048).with_hot(154, 0.2);
    ring.run(10);
    assert_eq!(ring.widened(), [154]);
}

#[test]
fn with_handoff_each_change_waits_for_its_copy() {
    let mut ring = Simulation::new(12, 2, load(None), skewed());
    ring.spec.handoff = Some(HandoffSpec::new(Some(2_500), Write::Primary));
    let before = ring.layout.table.clone();

    ring.run(2);
    assert!(ring.report.handoffs_open > 0);
    assert_eq!(ring.layout.table, before);
    assert_eq!(ring.load_report().verdict, LoadVerdict::Levelling);

    ring.run(20);
    assert!(ring.busiest() < 1.05, "{}", ring.busiest());
    assert_eq!(ring.run(20), Changes::default());
}

#[test]
fn nothing_moves_while_the_ring_is_paused() {
    let mut ring = Simulation::new(12, 1, load(Some(8)), skewed().with_hot(77, 0.2));
    ring.spec.limits.paused = true;
    let before = ring.layout.table.clone();
    ring.run(5);
    assert_eq!(ring.layout.table, before);
    assert!(ring.report.moves_left > 0);
    assert_eq!(ring.layout.load.unwrap().stage, Stage::Exact);
}

#[test]
fn members_at_their_caps_give_up_cold_replicas_to_widen_a_hot_row() {
    let workload = Workload::uniform(128).with_hot(77, 0.5);
    let mut ring = Simulation::new(6, 1, load(Some(4)), workload);
    ring.run(20);
    assert!(
        ring.report
            .members
            .iter()
            .any(|member| member.replicas == 32)
    );

    ring.spec.load = Some(load(Some(6)));
    ring.workload = Workload::uniform(128).with_hot(77, 0.7);
    for _ in 0..20 {
        ring.step();
        assert!(
            ring.report
                .members
                .iter()
                .all(|member| member.replicas <= 32)
        );
    }
    assert_eq!(ring.layout.table.row(77).len(), 6);
    assert!(ring.busiest() < 1.06, "{}", ring.busiest());
}

#[test]
fn a_ring_is_levelled_as_well_after_many_changes_of_traffic_as_after_one() {
    each_seed(20, |rng| {
        let mut ring = Simulation::new(6, 1, load(Some(6)), Workload::uniform(256)).seeded(rng);
        for change in 0..8 {
            let skewed = Workload::zipf(rng, 256, 300, 0.9);
            ring.workload = skewed.with_hot(rng.usize(..256), pick(rng, &[0.0, 0.1, 0.4, 0.7]));
            ring.run(45);
            assert!(ring.busiest() < 1.1, "{change}: {}", ring.busiest());
        }
    });
}
