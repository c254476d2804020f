//! A levelled ring whose members fail, leave and join.

use super::simulation::{Changes, Simulation, load};
use super::workload::Workload;
use crate::plan::tests::support::{member, rows};
use crate::plan::{Amount, LoadVerdict, State};
use fastrand::Rng;

const PARTITIONS: usize = 2400;

fn levelled(replicas: usize) -> Simulation {
    let workload = Workload::zipf(&mut Rng::with_seed(1), PARTITIONS, 20_000, 0.95);
    let mut ring = Simulation::new(24, replicas, load(Some(8)), workload);
    ring.run(40);
    assert!(ring.busiest() < 1.06 && !ring.widened().is_empty());
    ring
}

#[test]
fn a_new_leader_keeps_the_table_until_it_has_counts() {
    for replicas in [1, 3] {
        let mut ring = levelled(replicas);
        ring.lose_counts();
        assert_eq!(ring.run(20), Changes::default());
        assert!(ring.report.is_balanced() && ring.report.load.is_none());
    }
}

#[test]
fn a_member_that_is_down_moves_nothing_and_its_load_is_shown_on_the_others() {
    let mut ring = levelled(2);
    for down in [0, 3, 6] {
        ring.members[down].state = State::Down;
    }
    assert_eq!(ring.run(20), Changes::default());
    assert_eq!(ring.load_report().measured.members["pod-0"], 0.0);
    assert_eq!(ring.load_report().verdict, LoadVerdict::MembersDown);
}

#[test]
fn without_counts_only_the_replicas_of_a_member_that_is_gone_move() {
    for replicas in [1, 3] {
        let mut ring = levelled(replicas);
        let held = ring.held_by("pod-23");
        ring.lose_counts();
        ring.members.pop();

        let changes = ring.run(10);
        assert!(changes.moves <= held, "{changes:?}");
        assert!(ring.layout.member("pod-23").is_none());
    }
}

#[test]
fn with_counts_a_member_that_is_gone_leaves_the_rest_level() {
    let mut ring = levelled(1);
    let held = ring.held_by("pod-23");
    ring.members.pop();

    let changes = ring.run(10);
    assert!(changes.moves < 2 * held, "{changes:?}");
    assert!(ring.busiest() < 1.06, "{}", ring.busiest());
}

#[test]
fn a_new_member_gets_its_share_of_the_traffic_though_no_other_is_over_the_tolerance() {
    for replicas in [1, 3] {
        let mut ring = levelled(replicas);
        ring.members.push(member("new", &["a"], 1.0));

        let changes = ring.run(10);
        assert!(
            (0.93..1.06).contains(&ring.ratio("new")),
            "{}",
            ring.ratio("new")
        );
        assert!(changes.moves < 2 * PARTITIONS / 25, "{changes:?}");
    }
}

#[test]
fn without_counts_a_new_member_gets_its_share_of_the_replicas_however_slowly() {
    for (replicas, due) in [(1, PARTITIONS / 25), (3, PARTITIONS / 9)] {
        let mut ring = levelled(replicas);
        ring.lose_counts();
        ring.spec.limits.total = Amount::Count(20);
        ring.members.push(member("new", &["a"], 1.0));

        let changes = ring.run(30);
        assert_eq!((ring.held_by("new"), changes.moves), (due, due));
        let primaries = rows(&ring.layout)
            .iter()
            .filter(|row| row[0] == "new")
            .count();
        assert_eq!(primaries, PARTITIONS / 25);
        assert!(ring.layout.load.unwrap().joining.is_empty());
    }
}

#[test]
fn in_a_rollout_a_new_pod_takes_over_the_replicas_of_the_one_that_it_replaces() {
    let mut ring = levelled(1);
    let held = ring.held_by("pod-23");
    ring.spec.rolling = true;
    ring.members.push(member("new", &["c"], 1.0));
    assert!(ring.run(2).moves <= ring.widened().len());

    ring.members.remove(23);
    assert!(ring.run(2).moves <= held);
    assert!(ring.held_by("new") >= held.min(PARTITIONS / 24) * 3 / 4);
}

#[test]
fn after_a_scale_up_no_member_keeps_more_than_its_cap() {
    let mut ring = levelled(1);
    ring.members
        .extend((0..24).map(|index| member(format!("new-{index}"), &["a"], 1.0)));
    ring.run(20);
    assert!(
        ring.report
            .members
            .iter()
            .all(|member| member.replicas <= 75)
    );
    assert!(ring.busiest() < 1.07, "{}", ring.busiest());
}

#[test]
fn a_new_member_gets_its_share_of_the_traffic_however_wide_the_tolerance_is() {
    let mut ring = levelled(1);
    ring.spec.load.as_mut().unwrap().tolerance = 1.0;
    ring.members.push(member("new", &["a"], 1.0));
    ring.run(10);
    assert!(
        (0.93..1.06).contains(&ring.ratio("new")),
        "{}",
        ring.ratio("new")
    );
}

#[test]
fn a_new_member_is_filled_although_the_counts_are_lost_half_way() {
    let mut ring = levelled(1);
    ring.spec.limits.total = Amount::Count(2);
    ring.members.push(member("new", &["a"], 1.0));
    ring.run(1);
    ring.lose_counts();
    ring.run(60);
    // As an extra member of a widened row, it may be in more.
    let rows = rows(&ring.layout);
    let replicas = rows.iter().filter(|row| row[0] == "new");
    assert_eq!(replicas.count(), PARTITIONS / 25);
}

#[test]
fn without_counts_a_slow_drain_gives_each_member_replicas_by_its_weight() {
    let workload = Workload::zipf(&mut Rng::with_seed(1), PARTITIONS, 20_000, 0.8);
    let mut ring = Simulation::new(3, 1, load(None), workload.with_hot(0, 0.1));
    for (candidate, weight) in ring.members.iter_mut().zip([4.0, 1.0, 4.0]) {
        candidate.member.weight = weight;
    }
    ring.run(20);
    let before = [ring.held_by("pod-0"), ring.held_by("pod-1")];

    ring.lose_counts();
    ring.spec.limits.total = Amount::Count(50);
    ring.members[2].member.weight = 0.0;
    ring.run(40);
    let gains = [
        ring.held_by("pod-0") - before[0],
        ring.held_by("pod-1") - before[1],
    ];
    assert!(
        (3 * gains[1]..5 * gains[1]).contains(&gains[0]),
        "{gains:?}"
    );
}

#[test]
fn requests_that_fail_with_their_member_put_no_other_over_its_share() {
    let mut ring = Simulation::new(12, 1, load(None), Workload::uniform(1200));
    ring.members[0].state = State::Down;
    ring.run(20);
    assert_eq!(ring.load_report().verdict, LoadVerdict::Level);
}

#[test]
fn a_member_that_is_down_is_not_blamed_for_a_hot_key_elsewhere() {
    let mut ring = Simulation::new(12, 2, load(None), Workload::uniform(1200).with_hot(77, 0.3));
    ring.run(20);
    let hot_row: Vec<String> = rows(&ring.layout)[77]
        .iter()
        .map(|&name| name.into())
        .collect();
    let mut others = ring.members.iter_mut();
    let other = others.find(|one| !hot_row.contains(&one.member.name));
    other.unwrap().state = State::Down;

    ring.run(2);
    let verdict = &ring.load_report().verdict;
    assert!(
        matches!(verdict, LoadVerdict::HotReads { partition: 77, .. }),
        "{verdict:?}"
    );
}

#[test]
fn a_member_that_is_down_is_blamed_for_a_hot_row_that_it_keeps_from_widening() {
    let mut ring = Simulation::new(12, 2, load(Some(8)), Workload::uniform(1200));
    let second = rows(&ring.layout)[77][1].to_owned();
    let mut members = ring.members.iter_mut();
    members.find(|one| one.member.name == second).unwrap().state = State::Down;

    ring.workload = Workload::uniform(1200).with_hot(77, 0.3);
    ring.run(20);
    assert!(ring.widened().is_empty());
    assert_eq!(ring.load_report().verdict, LoadVerdict::MembersDown);
}
