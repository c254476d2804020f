//! Hand-offs that must wait or be called off, and changes of the spec that need one.

use super::scenario::{MINUTE, SECOND, Scenario, pod};
use crate::api::conditions::ConditionType::{Balanced, HandoffsSound};
use crate::api::conditions::Reason;
use crate::api::spec::amount::CountOrPercent;
use crate::plan::Amount;
use crate::ring::duration::Duration;
use crate::ring::routing::{Failover, KeySource, Write};
use kube::runtime::events::EventType;
use std::sync::Arc;

/// Three members with one replica, and a fourth whose hand-offs have just begun.
fn with_newcomer() -> Scenario {
    let mut scenario = Scenario::store(3, 1, Write::Primary);
    scenario.pods.push(pod(3));
    assert_eq!(open_after_pass(&mut scenario, 0), 3);
    scenario
}

fn open_after_pass(scenario: &mut Scenario, now: i64) -> usize {
    scenario.pass(now).status.handoffs_open.unwrap()
}

fn partitions_with(scenario: &Scenario, write: Write) -> usize {
    let handoffs = scenario.layout().handoffs.clone().unwrap();
    let writes = handoffs.writes.unwrap();
    (0..12).filter(|&one| writes.of(one) == write).count()
}

#[test]
fn the_timer_runs_only_once_the_newcomer_and_the_sources_have_heard_of_the_copy() {
    for last_to_hear in [0..3, 3..4] {
        let mut scenario = with_newcomer();
        let handoff = scenario.spec().handoff.as_mut().unwrap();
        (handoff.path, handoff.after) = (None, Some(Duration::from_secs(5)));
        scenario.confirm(0..4);
        scenario.pass(0);

        scenario.confirm((0..4).filter(|one| !last_to_hear.contains(one)));
        scenario.pass(SECOND);
        assert_eq!(open_after_pass(&mut scenario, MINUTE), 3);

        scenario.confirm(last_to_hear);
        scenario.pass(MINUTE);
        assert_eq!(open_after_pass(&mut scenario, MINUTE + 4 * SECOND), 3);
        assert_eq!(open_after_pass(&mut scenario, MINUTE + 5 * SECOND), 0);
    }
}

#[test]
fn weight_zero_calls_a_newcomers_hand_offs_off_at_once() {
    let mut scenario = with_newcomer();
    scenario.pods[3].weight = Some("0".into());
    assert_eq!(open_after_pass(&mut scenario, SECOND), 0);
}

#[test]
fn a_newcomer_that_fails_writes_is_tried_again_after_an_interval_that_doubles() {
    let mut scenario = with_newcomer();
    let mut now = 0;
    for wait in [5 * MINUTE, 10 * MINUTE, 20 * MINUTE] {
        let version = scenario.layout().version;
        scenario.progress.failing.insert(pod(3).name, version);
        let status = scenario.pass(now).status;
        assert_eq!(status.handoffs_open, Some(0));
        assert_eq!(status.reason(HandoffsSound), Some(Reason::NewcomerFailing));

        now += wait;
        assert_eq!(open_after_pass(&mut scenario, now - 1), 0);
        assert_eq!(open_after_pass(&mut scenario, now), 3);
    }

    let status = scenario.finish_copies(now).status;
    assert_eq!(status.reason(HandoffsSound), Some(Reason::Sound));
}

#[test]
fn a_change_of_write_switches_each_partition_after_its_copy_and_within_the_limits() {
    let mut scenario = Scenario::store(3, 3, Write::Primary);
    scenario.spec().rebalance.max_moves = CountOrPercent(Amount::Count(8));
    scenario.spec().routing.write = Write::Quorum;

    assert_eq!(open_after_pass(&mut scenario, SECOND), 8);
    let first = scenario.layout().open_handoffs()[0].clone();
    assert_eq!(
        (&first.sources[..], &first.newcomers[..]),
        first.to.split_at(1)
    );
    assert_eq!(partitions_with(&scenario, Write::Quorum), 0);

    let status = scenario.finish_copies(SECOND).status;
    assert_eq!(partitions_with(&scenario, Write::Quorum), 8);
    assert_eq!(status.moves_left, Some(4));

    scenario.pass(6 * MINUTE);
    let status = scenario.finish_copies(6 * MINUTE).status;
    assert_eq!(partitions_with(&scenario, Write::Quorum), 12);
    assert_eq!(status.reason(Balanced), Some(Reason::NoMovesLeft));
}

#[test]
fn a_table_of_the_first_release_takes_its_write_from_the_endpoints_beside_it() {
    let mut scenario = Scenario::store(3, 3, Write::Primary);
    let layout = Arc::make_mut(scenario.published.layout.as_mut().unwrap());
    layout.handoffs.as_mut().unwrap().writes = None;
    scenario.spec().routing.write = Write::Quorum;
    // A pass writes the endpoints, and then fails to write the table.
    let endpoints = scenario.decide_endpoints(0).members.membership.endpoints;
    scenario.published.endpoints = Some(Arc::new(endpoints));

    assert_eq!(open_after_pass(&mut scenario, SECOND), 12);
}

#[test]
fn a_change_of_the_key_is_reported_unless_it_only_adds_a_last_source() {
    let mut scenario = Scenario::store(3, 3, Write::Quorum);
    scenario.spec().routing.key.push(KeySource::PathSegment(2));
    let status = scenario.pass(SECOND).status;
    assert_eq!(status.reason(HandoffsSound), Some(Reason::Sound));

    scenario.spec().routing.key.reverse();
    let status = scenario.pass(SECOND).status;
    let condition = status.condition(HandoffsSound).unwrap();
    assert_eq!(condition.reason, "DataMayBeMissing");
    assert!(condition.message.contains("routing.key changed"));
}

#[test]
fn writes_that_can_fail_over_get_a_warning_under_a_condition_that_stays_true() {
    let mut scenario = Scenario::store(3, 3, Write::Primary);
    scenario.spec().routing.failover = Failover::Replicas;
    let decision = scenario.pass(SECOND);

    let condition = decision.status.condition(HandoffsSound).unwrap();
    assert_eq!(
        (&*condition.status, &*condition.reason),
        ("True", "WritesMayFailOver")
    );
    assert_eq!(decision.events[0].severity, EventType::Warning);
}

#[test]
fn that_warning_stays_until_the_last_partition_has_left_primary() {
    let mut scenario = Scenario::store(3, 3, Write::Primary);
    scenario.spec().routing.failover = Failover::Replicas;
    scenario.spec().routing.write = Write::Quorum;
    let status = scenario.pass(SECOND).status;
    assert_eq!(
        status.reason(HandoffsSound),
        Some(Reason::WritesMayFailOver)
    );

    let status = scenario.finish_copies(SECOND).status;
    assert_eq!(status.reason(HandoffsSound), Some(Reason::Sound));
}

#[test]
fn a_failing_member_with_weight_zero_still_waits_while_it_holds_replicas() {
    let mut scenario = Scenario::store(3, 3, Write::Primary);
    scenario.spec().routing.write = Write::Quorum;
    scenario.pass(0);
    let version = scenario.layout().version;
    scenario.progress.failing.insert(pod(0).name, version);
    scenario.pass(0);

    scenario.pods[0].weight = Some("0".into());
    let status = scenario.pass(SECOND).status;
    assert_eq!(status.reason(HandoffsSound), Some(Reason::NewcomerFailing));
}

#[test]
fn a_guard_with_a_later_version_shows_that_the_table_is_an_old_one() {
    let mut scenario = with_newcomer();
    scenario.highest_guard_version = scenario.layout().version;
    let status = scenario.pass(SECOND).status;
    assert_eq!(status.reason(HandoffsSound), Some(Reason::Sound));

    scenario.highest_guard_version = 40;
    let status = scenario.pass(SECOND).status;
    assert!(status.version > Some(40));
    assert_eq!(scenario.layout().partitions_at_risk().len(), 12);
}
