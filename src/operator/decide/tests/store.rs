//! A seeded simulation of a replicated store, in which everything arrives late and out of order.
//!
//! The decisions are the product's: membership, planning, recovery and status in the operator, and
//! `replication` in sidecars and guards. Kubernetes, the network and the application are modelled.
//! `audit` has what must hold.
//!
//! The model has no failover, no deletes and no sidecar of the first release, and its operator is
//! never cut off between two writes.
//!
//! `RINGWAY_SEEDS=100 cargo test --lib tests::store` runs 100,000 histories.

mod application;
mod audit;
mod callers;
mod cluster;
mod guards;
mod history;
mod model;
mod operator;
mod sidecar;

use super::histories::seeds;
use audit::{Totals, Violation};
use model::{Faults, Fix};

const SEEDS: u64 = 250;

fn check(faults: Faults) {
    let mut totals = Totals::default();
    let count = seeds(SEEDS).end;
    let first = faults as u64 * (1 << 32);
    for seed in first..first + count {
        match history::run(seed, faults, None) {
            Ok(of_history) => totals.add(&of_history),
            Err(violation) => panic!("seed {seed}: {violation:?}"),
        }
    }
    // The checks would pass for a store that took no writes, or reported them all as at risk.
    let most_at_risk = match faults {
        Faults::None => 0,
        Faults::Crashes | Faults::LostMessages => totals.checked_writes / 8,
        Faults::Disasters => totals.checked_writes * 2,
    };
    assert!(totals.writes_at_risk <= most_at_risk, "{totals:?}");
    assert!(totals.checked_writes > 10 * count, "{totals:?}");
    assert!(totals.checked_reads > 5 * count, "{totals:?}");
}

/// Whether a history has such a violation once `fix` is taken out. A few in a hundred do.
fn finds_without(fix: Fix, faults: Faults, is_wanted: fn(&Violation) -> bool) -> bool {
    let mut results = (0..4 * SEEDS).map(|seed| history::run(seed, faults, Some(fix)));
    results.any(|result| result.is_err_and(|violation| is_wanted(&violation)))
}

#[test]
fn scaling_and_changes_of_the_spec_lose_nothing_and_leave_no_replica_behind() {
    check(Faults::None);
}

#[test]
fn crashes_lose_nothing_unless_the_status_says_so() {
    check(Faults::Crashes);
}

#[test]
fn lost_messages_lose_nothing_unless_the_status_says_so() {
    check(Faults::LostMessages);
}

#[test]
fn restores_and_lost_volumes_lose_nothing_unless_the_status_says_so() {
    check(Faults::Disasters);
}

#[test]
fn a_timer_that_does_not_wait_for_the_newcomer_loses_writes() {
    let is_loss = |found: &Violation| matches!(found, Violation::HeldByTooFew { .. });
    assert!(finds_without(Fix::TimerWaits, Faults::None, is_loss));
}

#[test]
fn going_back_to_an_older_table_loses_writes() {
    let is_loss = |found: &Violation| matches!(found, Violation::HeldByTooFew { .. });
    assert!(finds_without(Fix::NoGoingBack, Faults::Disasters, is_loss));
}

#[test]
fn a_newcomer_that_does_not_follow_takes_a_refused_write() {
    let is_taken = |found: &Violation| matches!(found, Violation::RefusedButApplied { .. });
    assert!(finds_without(Fix::NewcomersFollow, Faults::None, is_taken));
}

#[test]
fn a_replica_that_is_not_sent_a_write_again_after_a_421_misses_it() {
    let is_gap = |found: &Violation| matches!(found, Violation::MissedByAReplica { .. });
    assert!(finds_without(Fix::ResendAfter421, Faults::None, is_gap));
}

#[test]
fn a_change_of_write_that_is_not_fenced_loses_writes() {
    let is_loss = |found: &Violation| matches!(found, Violation::HeldByTooFew { .. });
    assert!(finds_without(Fix::WriteInTable, Faults::None, is_loss));
}
