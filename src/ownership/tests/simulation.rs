//! Runs the real `Holder` and `Assigner` through seeded histories of delays, losses, cuts, pauses
//! and restarts, on clocks that disagree. After every event, no partition may have two guards that
//! would let something through, and no epoch may have gone back.
//!
//! `RINGWAY_SEEDS=100 cargo test --lib ownership::tests::simulation` runs 100,000 histories.

mod api_server;
mod faults;
mod guards;
mod operators;
mod world;

use world::{Flaw, Violation, World};

const SEEDS: u64 = 1_000;

fn first_violation(seeds: u64, flaw: Flaw) -> Option<(u64, Violation)> {
    (0..seeds).find_map(|seed| Some((seed, World::new(seed, flaw).run().err()?)))
}

#[track_caller]
fn assert_gives_two_owners(flaw: Flaw) {
    let found = first_violation(SEEDS, flaw);
    let is_unsafe = matches!(
        found,
        Some((
            _,
            Violation::TwoOwners { .. } | Violation::EpochWentBack { .. }
        ))
    );
    assert!(is_unsafe, "{found:?}");
}

#[test]
fn no_history_gives_a_partition_two_owners_or_leaves_it_with_none() {
    let factor: u64 = std::env::var("RINGWAY_SEEDS").map_or(1, |text| text.parse().unwrap());
    assert_eq!(first_violation(SEEDS * factor, Flaw::None), None);
}

#[test]
fn it_fails_if_the_operators_wait_is_shortened() {
    assert_gives_two_owners(Flaw::ShortWait);
}

#[test]
fn it_fails_if_a_watch_event_renews_the_lease() {
    assert_gives_two_owners(Flaw::WatchRenews);
}

#[test]
fn it_fails_if_a_lease_runs_from_the_end_of_its_read() {
    assert_gives_two_owners(Flaw::LeaseFromEndOfRead);
}

#[test]
fn it_fails_if_a_pod_can_confirm_for_another_of_its_name() {
    assert_gives_two_owners(Flaw::ConfirmationByName);
}

#[test]
fn it_fails_if_a_restored_record_names_owners() {
    assert_gives_two_owners(Flaw::RestoredRecordCounts);
}

#[test]
fn it_fails_if_a_guards_clock_stops_with_its_process() {
    assert_gives_two_owners(Flaw::ClockStopsWithProcess);
}
