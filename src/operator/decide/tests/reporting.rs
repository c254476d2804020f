//! The conditions and events that follow from a pass.

use super::scenario::{MINUTE, SECOND, Scenario, pod};
use crate::api::conditions::{ConditionStatus, ConditionType::*, Reason};
use crate::api::spec::{Handoff, Strategy};
use crate::api::status::Condition;
use crate::operator::decide::events::{EventReason, ProblemEvents};
use crate::operator::decide::outcome::Outcome;
use crate::operator::decide::status::Decision;
use crate::operator::state::fault::{Fault, Impact};
use crate::ring::routing::Failover;
use kube::runtime::events::EventType::{self, Normal, Warning};
use std::time::Duration;

fn events(decision: &Decision) -> Vec<(EventType, &'static str)> {
    let events = decision.events.iter();
    events
        .map(|event| (event.severity, event.reason.as_str()))
        .collect()
}

fn fault(reason: Reason, seconds: u64, impact: Impact) -> Fault {
    Fault {
        why: reason.with_message(""),
        duration: Duration::from_secs(seconds),
        impact,
    }
}

fn new_ring_with_handoff() -> Scenario {
    let mut scenario = Scenario::new();
    scenario.spec().handoff = Some(Handoff {
        after: None,
        path: Some("/handoff".into()),
        catch_up: false,
    });
    scenario.spec().routing.failover = Failover::None;
    scenario
}

#[test]
fn a_first_table_makes_every_condition_healthy_with_one_event() {
    let decision = new_ring_with_handoff().pass(0);

    let kinds = [
        HandoffsSound,
        Ready,
        Balanced,
        Replicated,
        Proportional,
        Frozen,
        MembersValid,
        SpecValid,
    ];
    for kind in kinds {
        assert!(decision.status.is(kind, kind.healthy_status()), "{kind:?}");
    }
    assert_eq!(events(&decision), [(Normal, "Published")]);
}

#[test]
fn a_strategy_with_uneven_shares_is_balanced_but_not_proportional() {
    let mut scenario = Scenario::new();
    scenario.spec().strategy = Strategy::HashRing;
    scenario.spec().tokens_per_weight = 10;

    let decision = scenario.pass(0);

    assert!(decision.status.is(Balanced, ConditionStatus::True));
    assert!(decision.status.is(Proportional, ConditionStatus::False));
    assert!(events(&decision).contains(&(Warning, "Uneven")));
}

#[test]
fn a_pass_that_changes_nothing_writes_nothing() {
    let decision = Scenario::running().pass(MINUTE);
    assert!(!decision.should_write);
    assert!(decision.events.is_empty());
}

#[test]
fn a_pass_that_could_not_look_does_not_claim_the_new_generation() {
    let mut scenario = Scenario::running();
    scenario.ring.generation = Some(2);
    let decision = scenario.report(&Outcome::Incomplete, None, MINUTE);
    assert!(!decision.should_write);
}

#[test]
fn a_stopped_ring_is_neither_ready_nor_balanced_and_gets_one_warning() {
    let lost = Outcome::Blocked(Reason::RingLost.with_message(""));

    let decision = Scenario::running().report(&lost, None, MINUTE);

    assert_eq!(decision.status.reason(Ready), Some(Reason::RingLost));
    assert_eq!(decision.status.reason(Balanced), Some(Reason::RingLost));
    assert_eq!(decision.status.version, Some(1));
    assert_eq!(events(&decision), [(Warning, "RingLost")]);
}

#[test]
fn a_condition_that_ends_a_pass_as_it_began_keeps_its_time() {
    let mut scenario = Scenario::new();
    let mut pass_with_conflict = |now| {
        let outcome = Outcome::Published(scenario.publish(now));
        let conflict = fault(Reason::NameConflict, 0, Impact::Routing);
        scenario.report(&outcome, Some(conflict), now).status
    };

    let first = pass_with_conflict(0);
    let second = pass_with_conflict(MINUTE);

    assert!(first.is(Ready, ConditionStatus::False));
    assert_eq!(second, first);
}

#[test]
fn a_condition_of_another_release_is_kept_and_gets_no_event() {
    let mut scenario = Scenario::running();
    let unknown = Condition {
        kind: "FromANewerRelease".into(),
        reason: "FromANewerRelease".into(),
        ..scenario.ring.status.conditions[0].clone()
    };
    scenario.ring.status.conditions.push(unknown.clone());

    let decision = scenario.pass(MINUTE);

    assert!(decision.status.conditions.contains(&unknown));
    assert!(decision.events.is_empty());
}

#[test]
fn a_pod_that_is_down_leaves_the_ring_ready_but_not_replicated_with_no_event() {
    let mut scenario = Scenario::running();
    scenario.pods[0].ready = false;

    let decision = scenario.pass(SECOND);

    let status = &decision.status;
    assert_eq!(status.reason(Ready), Some(Reason::Published));
    assert_eq!(status.reason(Replicated), Some(Reason::MembersDown));
    assert_eq!(status.missing_replicas, Some(600));
    assert!(decision.events.is_empty());
}

#[test]
fn a_zone_that_is_down_freezes_the_ring_with_a_warning() {
    let mut scenario = Scenario::running();
    scenario.pods[0].ready = false;
    scenario.pods[3].ready = false;

    let decision = scenario.pass(SECOND);

    assert!(decision.status.is(Frozen, ConditionStatus::True));
    assert_eq!(events(&decision), [(Warning, "ZoneDown")]);
}

#[test]
fn with_every_pod_down_the_ring_is_not_ready() {
    let mut scenario = Scenario::running();
    scenario.pods.clear();
    let status = scenario.pass(SECOND).status;
    assert_eq!(status.reason(Ready), Some(Reason::NoMemberUp));
}

#[test]
fn a_paused_ring_with_moves_left_says_so_and_names_no_time() {
    let mut scenario = Scenario::running();
    scenario.spec().rebalance.paused = true;
    scenario.pods.extend((6..9).map(pod));

    let decision = scenario.pass(SECOND);

    assert_eq!(decision.status.reason(Balanced), Some(Reason::Paused));
    assert_eq!(decision.status.next_move_time, None);
    assert_eq!(events(&decision), [(Normal, "Paused")]);
}

#[test]
fn a_count_of_partitions_that_does_not_fit_the_table_is_reported_as_ignored() {
    let mut scenario = Scenario::running();
    scenario.spec().partitions = 1201;

    let status = scenario.pass(SECOND).status;

    assert_eq!(status.reason(SpecValid), Some(Reason::PartitionsDoNotFit));
    assert_eq!(status.partitions, Some(1200));
}

#[test]
fn forbidden_nodes_leave_the_members_valid_and_are_mentioned() {
    let mut scenario = Scenario::running();
    scenario.can_read_nodes = false;

    let status = scenario.pass(SECOND).status;

    assert!(status.is(MembersValid, ConditionStatus::True));
    assert_eq!(status.reason(MembersValid), Some(Reason::PodLabelsOnly));
}

#[test]
fn many_bad_weights_are_named_up_to_five_and_each_is_warned_of_once() {
    let mut scenario = Scenario::running();
    for pod in &mut scenario.pods {
        pod.weight = Some("heavy".into());
    }

    let status = scenario.pass(SECOND).status;
    let condition = status.condition(MembersValid).unwrap();
    assert!(condition.message.ends_with(". and 1 more"));

    let members = scenario.decide_endpoints(SECOND).members;
    let mut problem_events = ProblemEvents::default();
    let warnings = problem_events.for_new_problems(&members);
    assert_eq!(warnings.len(), 6);
    let reason = EventReason::Condition(Reason::InvalidWeight);
    assert_eq!(warnings[0].reason, reason);
    assert!(problem_events.for_new_problems(&members).is_empty());
}

#[test]
fn a_handoff_that_is_open_for_a_minute_is_stuck() {
    let mut scenario = new_ring_with_handoff();
    scenario.pass(0);
    scenario.pods.extend((6..9).map(pod));
    scenario.pass(0);

    let in_time = scenario.pass(MINUTE - 1).status;
    assert_eq!(in_time.reason(Balanced), Some(Reason::HandingOff));
    assert_eq!(in_time.reason(HandoffsSound), Some(Reason::Sound));

    assert_eq!(events(&scenario.pass(MINUTE)), [(Warning, "Stuck")]);
}

#[test]
fn a_rebuilt_table_with_handoff_says_that_data_may_be_missing() {
    let mut scenario = new_ring_with_handoff();
    scenario.published.replaces_lost_table = true;

    let status = scenario.pass(0).status;

    assert_eq!(status.reason(HandoffsSound), Some(Reason::DataMayBeMissing));
    let message = &status.condition(HandoffsSound).unwrap().message;
    assert!(
        message.ends_with("ringway.dev/accept-loss=id-1"),
        "{message}"
    );
}

#[test]
fn taking_handoff_out_of_the_spec_removes_its_condition() {
    let mut scenario = new_ring_with_handoff();
    scenario.pass(0);
    scenario.spec().handoff = None;
    assert_eq!(scenario.pass(SECOND).status.condition(HandoffsSound), None);
}

#[test]
fn a_refusal_is_reported_at_once_and_other_failures_once_they_last() {
    let reasons = |fault| {
        let decision = Scenario::running().report(&Outcome::Incomplete, Some(fault), MINUTE);
        [Ready, OperatorHealthy].map(|kind| decision.status.reason(kind).unwrap())
    };
    use Reason::{Published, Refused, Throttled, Working};

    assert_eq!(reasons(fault(Refused, 0, Impact::Routing)), [Refused; 2]);
    assert_eq!(
        reasons(fault(Refused, 0, Impact::Upkeep)),
        [Published, Refused]
    );
    assert_eq!(
        reasons(fault(Throttled, 24, Impact::Routing)),
        [Published, Working]
    );
    assert_eq!(
        reasons(fault(Throttled, 25, Impact::Routing)),
        [Throttled; 2]
    );
}

#[test]
fn an_accept_loss_value_that_accepts_nothing_is_quoted_with_the_cause() {
    for (value, cause) in [
        ("true", "not of the form"),
        ("other-1", "another table's id"),
        ("id-2", "has not reached"),
        ("id-0", "before the last loss"),
    ] {
        let mut scenario = new_ring_with_handoff();
        scenario.published.replaces_lost_table = true;
        scenario.ring.accept_loss_annotation = Some(value.into());

        let status = scenario.pass(0).status;

        let message = &status.condition(HandoffsSound).unwrap().message;
        assert!(message.contains(&format!("{value:?}")), "{message}");
        assert!(message.contains(cause), "{message}");
    }
}
