//! The spec in force, the wait for a first table, planning, maintenance and the next pass.

use super::scenario::{MINUTE, SECOND, Scenario, pod};
use crate::api::conditions::Reason;
use crate::api::objects::Workload;
use crate::operator::decide::endpoints::NextStep;
use crate::operator::decide::first_table::{self, BuildTime, IntendedPods, WorkloadKind};
use crate::operator::decide::maintenance::{MaintenanceSchedule, is_leftover_part};
use crate::operator::decide::next_pass::Batching;
use crate::operator::decide::outcome::Outcome;
use crate::operator::decide::{next_pass, spec, table};
use crate::ring::Millis;
use crate::ring::routing::{KeySource, Routing};
use serde_json::json;

fn first_table_start(scenario: &mut Scenario, now: Millis) -> BuildTime {
    match scenario.decide_endpoints(now).next_step {
        NextStep::FirstTable(start) => start,
        NextStep::WriteEndpoints => panic!("there is a table already"),
    }
}

fn waits_until(scenario: &mut Scenario, now: Millis) -> Option<Millis> {
    match first_table_start(scenario, now) {
        BuildTime::Later(wait) => wait.until,
        other => panic!("it does not wait: {other:?}"),
    }
}

#[test]
fn an_invalid_placement_field_stops_a_new_ring_and_leaves_another_its_last_spec() {
    let message = "spec.replicas: write a number from 1 to 16, not 0";
    let mut scenario = Scenario::new();
    scenario.spec().replicas = 0;
    let why = spec::decide(&scenario.ring, &scenario.published).unwrap_err();
    assert_eq!(why, Reason::InvalidSpec.with_message(message));

    let mut scenario = Scenario::running();
    scenario.spec().replicas = 0;
    let effective = spec::decide(&scenario.ring, &scenario.published).unwrap();
    assert_eq!(effective.spec.replicas, 3);
    assert!(effective.ignored.unwrap().message.starts_with(message));
}

#[test]
fn invalid_routing_gives_way_to_the_published_one() {
    let mut scenario = Scenario::running();
    scenario.spec().routing.key = vec![KeySource::PathRegex("(".into())];

    let effective = spec::decide(&scenario.ring, &scenario.published).unwrap();

    assert_eq!(effective.spec.routing, Routing::default());
    let why = effective.ignored.unwrap();
    assert_eq!(why.reason, Reason::InvalidRouting);
}

#[test]
fn invalid_routing_with_none_published_stops_the_ring() {
    let mut scenario = Scenario::new();
    scenario.spec().routing.key.clear();

    let why = spec::decide(&scenario.ring, &scenario.published).unwrap_err();

    assert_eq!(why.reason, Reason::InvalidRouting);
}

#[test]
fn with_no_pod_the_first_table_waits_without_a_deadline() {
    let mut scenario = Scenario::new();
    scenario.pods.clear();
    assert_eq!(waits_until(&mut scenario, 10 * MINUTE), None);
}

#[test]
fn each_pod_that_joins_delays_the_first_table_by_a_second() {
    let mut scenario = Scenario::new();
    assert_eq!(waits_until(&mut scenario, 0), Some(SECOND));

    scenario.pods.push(pod(6));
    assert_eq!(waits_until(&mut scenario, 500), Some(1500));

    let start = first_table_start(&mut scenario, 1500);
    assert!(matches!(start, BuildTime::IfWorkloadsAreUp { .. }));
}

#[test]
fn an_unready_pod_delays_the_first_table_for_at_most_two_minutes() {
    let mut scenario = Scenario::new();
    scenario.pods[0].ready = false;
    scenario.decide_endpoints(0);

    assert_eq!(waits_until(&mut scenario, SECOND), Some(6 * SECOND));
    assert_eq!(waits_until(&mut scenario, 119 * SECOND), Some(2 * MINUTE));
    assert_eq!(first_table_start(&mut scenario, 2 * MINUTE), BuildTime::Now);
}

#[test]
fn only_a_selected_workload_with_pods_to_come_delays_the_first_table() {
    let mut scenario = Scenario::new();
    let spec = scenario.spec().clone();
    let intended = |app: &str, replicas: u32| {
        let workload: Workload = serde_json::from_value(json!({
            "metadata": {"name": "cache"},
            "spec": {"replicas": replicas, "template": {"metadata": {"labels": {"app": app}}}},
        }))
        .unwrap();
        first_table::intended_pods(
            WorkloadKind::StatefulSet,
            &[workload],
            &spec,
            &scenario.pods,
        )
    };

    assert_eq!(intended("cache", 6), IntendedPods::AllUp);
    assert_eq!(intended("cache", 7), IntendedPods::SomeMissing);
    assert_eq!(intended("other", 7), IntendedPods::Unknown);
}

#[test]
fn a_pod_that_goes_down_changes_the_endpoints_and_not_the_table() {
    let mut scenario = Scenario::running();
    scenario.pods[0].ready = false;

    let decision = scenario.decide_endpoints(SECOND);

    assert_eq!(decision.next_step, NextStep::WriteEndpoints);
    let endpoints = decision.members.membership.endpoints;
    assert_eq!(endpoints.live_address("cache-0"), None);
    assert!(!scenario.publish(SECOND).plan.is_new_version);
}

#[test]
fn a_balanced_plan_holds_when_a_pod_goes_down_but_not_when_its_weight_changes() {
    let mut scenario = Scenario::running();
    let inputs = |scenario: &mut Scenario| {
        let members = scenario.decide_endpoints(SECOND).members;
        scenario.table_inputs(&members)
    };
    let last = inputs(&mut scenario);
    let report = table::decide(&last, SECOND).unwrap().report;

    scenario.pods[0].ready = false;
    let next = inputs(&mut scenario);
    assert!(table::still_holds(&last, &report, &next, SECOND));

    scenario.pods[1].weight = Some("2".into());
    let next = inputs(&mut scenario);
    assert!(!table::still_holds(&last, &report, &next, SECOND));
}

#[test]
fn a_new_version_makes_the_next_pass_due_at_once_and_an_idle_ring_makes_none_due() {
    let mut scenario = Scenario::new();
    let first = Outcome::Published(scenario.publish(MINUTE));
    assert_eq!(next_pass::due_at(&first, MINUTE, MINUTE), Some(MINUTE));

    let second = Outcome::Published(scenario.publish(MINUTE));
    assert_eq!(next_pass::due_at(&second, MINUTE, MINUTE), None);
}

#[test]
fn a_member_that_is_down_makes_a_pass_due_when_it_times_out() {
    let mut scenario = Scenario::running();
    scenario.pods[0].ready = false;

    let outcome = Outcome::Published(scenario.publish(MINUTE));

    let due = next_pass::due_at(&outcome, MINUTE, MINUTE);
    assert_eq!(due, Some(6 * MINUTE));
}

#[test]
fn a_lost_table_is_looked_for_again_in_three_seconds() {
    let outcome = Outcome::Blocked(Reason::RingLost.with_message(""));
    assert_eq!(next_pass::due_at(&outcome, 0, SECOND), Some(4 * SECOND));
}

#[test]
fn a_larger_ring_spaces_its_writes_more_but_keeps_well_under_a_second() {
    let spacing = |members| Batching::after_write(members).spacing;
    assert_eq!(
        [0, 12, 100, 200, 5000].map(spacing),
        [100, 100, 300, 600, 600]
    );
    assert_eq!(Batching::after_no_write(5000).spacing, 100);

    let gathering = |members| Batching::after_no_write(members).gathering;
    assert_eq!([0, 12, 200, 5000].map(gathering), [0, 9, 150, 150]);
}

#[test]
fn a_minute_or_a_change_of_parts_makes_maintenance_due() {
    let mut schedule = MaintenanceSchedule::default();
    assert!(schedule.is_due(&[], &[], 0));

    schedule.record_run(&[], &[], 0);
    assert!(!schedule.is_due(&[], &[], MINUTE - 1));
    assert!(schedule.is_due(&[], &[], MINUTE));
    assert!(schedule.is_due(&[], &[], -MINUTE));
    assert!(schedule.is_due(&["part".into()], &[], 0));
}

#[test]
fn a_part_of_a_later_version_is_deleted_only_once_it_is_a_minute_old() {
    let is_leftover = |name: &str, version: &str, now| {
        let part = json!({
            "name": name,
            "labels": {"ringway.dev/version": version},
            "creationTimestamp": "1970-01-01T00:00:00Z",
        });
        let part = serde_json::from_value(part).unwrap();
        is_leftover_part(&part, 5, &["in-use".into()], now)
    };

    assert!(!is_leftover("in-use", "5", 2 * MINUTE));
    assert!(is_leftover("older", "4", 0));
    assert!(!is_leftover("later", "6", MINUTE));
    assert!(is_leftover("later", "6", MINUTE + 1));
}
