//! When the published figures change.

use crate::operator::load::reading::{Collecting, Reading};
use crate::operator::load::summary::{LoadSummary, PublishContext, PublishedSummary};
use crate::plan::{LoadReport, LoadVerdict};
use crate::ring::Millis;
use crate::ring::load::{HotPartition, MeasuredLoad};
use std::time::Duration;

const LATER: Millis = 30_000;

fn report(busiest: f64, verdict: LoadVerdict) -> LoadReport {
    let members = [("a".to_owned(), busiest), ("b".to_owned(), 2.0 - busiest)];
    LoadReport {
        measured: MeasuredLoad {
            members: members.into(),
            hot: Vec::new(),
        },
        busiest_member: "a".to_owned(),
        busiest,
        verdict,
    }
}

fn summary(busiest: f64, verdict: LoadVerdict) -> LoadSummary {
    LoadSummary::new(&Reading::default(), Some(&report(busiest, verdict)))
}

fn level() -> LoadSummary {
    summary(1.04, LoadVerdict::Level)
}

fn at(now: Millis) -> PublishContext {
    PublishContext {
        now,
        rebalance_interval: Duration::from_secs(300),
        generation: Some(1),
        table_version: 1,
        requests: 1e6,
    }
}

/// Whether `fresh` takes the place of `level()`, which was published at time 0.
fn is_published(fresh: &LoadSummary, context: PublishContext) -> bool {
    let mut published = PublishedSummary::default();
    published.update(level(), at(0));
    published.update(fresh.clone(), context) == *fresh
}

#[test]
fn figures_are_rewritten_only_when_they_move_by_a_few_points() {
    assert!(!is_published(
        &summary(1.06, LoadVerdict::WithinNoise),
        at(LATER)
    ));
    assert!(is_published(
        &summary(1.08, LoadVerdict::WithinNoise),
        at(LATER)
    ));
    assert!(is_published(
        &summary(1.05, LoadVerdict::Levelling),
        at(LATER)
    ));
}

#[test]
fn with_few_requests_it_takes_a_larger_move_or_a_new_table() {
    let few = PublishContext {
        requests: 2_000.0,
        ..at(LATER)
    };
    let moved = summary(1.15, LoadVerdict::WithinNoise);
    assert!(!is_published(&moved, few));
    assert!(is_published(
        &moved,
        PublishContext {
            table_version: 2,
            ..few
        }
    ));
}

#[test]
fn a_partition_that_is_barely_hot_is_not_worth_a_write() {
    for (reads, is_worth_it) in [(0.51, false), (0.6, true)] {
        let mut fresh = level();
        fresh.figures.as_mut().unwrap().measured.hot = vec![HotPartition {
            partition: 7,
            reads,
            writes: 0.0,
        }];
        assert_eq!(is_published(&fresh, at(LATER)), is_worth_it, "{reads}");
    }
}

#[test]
fn a_change_that_comes_too_soon_is_held_back_and_says_until_when() {
    let mut published = PublishedSummary::default();
    published.update(level(), at(0));
    let fresh = summary(1.5, LoadVerdict::Levelling);

    let held = published.update(fresh.clone(), at(LATER - 1));
    assert_eq!(held.figures, level().figures);
    assert_eq!(held.next_change, Some(LATER));
    assert_eq!(published.update(fresh.clone(), at(LATER)), fresh);
}

#[test]
fn a_new_spec_is_judged_at_once() {
    let edited = PublishContext {
        generation: Some(2),
        ..at(1)
    };
    assert!(is_published(&summary(1.04, LoadVerdict::Levelling), edited));
}

#[test]
fn figures_are_withdrawn_at_once_when_counts_have_stopped() {
    let quiet = Reading {
        state: Collecting::TooLittleTraffic,
        ..Reading::default()
    };
    let fresh = LoadSummary::new(&quiet, Some(&report(1.04, LoadVerdict::Level)));
    assert_eq!(fresh.figures, None);
    assert!(is_published(&fresh, at(1)));
}
