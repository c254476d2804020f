//! A Ring with `load`: what is planned again, and what its status says.

use super::scenario::{MINUTE, SECOND, Scenario};
use crate::api::conditions::{ConditionType, Reason};
use crate::api::spec::{Disruption, Load};
use crate::operator::decide::{disruption, spec, table};
use crate::operator::load::reading::Collecting;
use crate::plan::Traffic;
use crate::ring::load::Stage;
use crate::ring::routing::{KeySource, Read};
use kube::runtime::events::EventType;
use std::sync::Arc;

fn ring(replicas: usize) -> Scenario {
    let mut scenario = Scenario::new();
    scenario.spec().replicas = replicas;
    scenario.spec().load = Some(Load {
        max_replicas: Some(6),
        ..Load::default()
    });
    scenario.pass(0);
    scenario
}

fn even_traffic() -> Traffic {
    let mut traffic = Traffic::none(1200);
    traffic.reads.fill(1000.0);
    traffic
}

/// Gives partition 0 every member, and pauses moves so that it keeps them.
fn widen_first_row(scenario: &mut Scenario) {
    let mut layout = (*scenario.layout()).clone();
    layout.table = layout.table.resampled(1200, 6, |partition| partition);
    layout.table.set_row(0, &[0, 1, 2, 3, 4, 5]);
    layout.load.as_mut().unwrap().stage = Stage::Settled;
    scenario.published.layout = Some(Arc::new(layout));
    scenario.spec().rebalance.paused = true;
}

#[test]
fn a_plan_holds_until_there_is_a_new_estimate_or_a_pod_goes_down() {
    let mut scenario = ring(3);
    scenario.load.estimate = Some(Arc::new(even_traffic()));
    scenario.pass(SECOND);
    let inputs = |scenario: &mut Scenario| {
        let members = scenario.decide_endpoints(SECOND).members;
        scenario.table_inputs(&members)
    };
    let last = inputs(&mut scenario);
    let report = table::decide(&last, SECOND).unwrap().report;
    let holds = |scenario: &mut _| table::still_holds(&last, &report, &inputs(scenario), SECOND);
    assert!(holds(&mut scenario));

    scenario.pods[0].ready = false;
    assert!(!holds(&mut scenario));

    scenario.pods[0].ready = true;
    scenario.load.estimate = Some(Arc::new(even_traffic()));
    assert!(!holds(&mut scenario));
}

#[test]
fn the_condition_follows_the_counts_and_only_trouble_is_a_warning() {
    let mut scenario = ring(3);
    let reason = |scenario: &Scenario| scenario.ring.status.reason(ConditionType::LoadLevel);
    assert_eq!(reason(&scenario), Some(Reason::Measuring));

    scenario.load.estimate = Some(Arc::new(even_traffic()));
    let events = scenario.pass(MINUTE).events;
    assert_eq!(reason(&scenario), Some(Reason::WithinTolerance));
    assert_eq!(events[0].severity, EventType::Normal);
    assert_eq!(
        scenario.ring.status.load.as_ref().unwrap().busiest,
        Some(1.0)
    );

    scenario.load.state = Collecting::TooLittleTraffic;
    assert!(scenario.pass(MINUTE).events.is_empty());
    assert_eq!(scenario.ring.status.load.as_ref().unwrap().busiest, None);

    scenario.load.state = Collecting::CountsMissing;
    assert_eq!(scenario.pass(MINUTE).events[0].severity, EventType::Warning);

    scenario.spec().load = None;
    scenario.pass(MINUTE);
    assert_eq!(reason(&scenario), None);
    assert_eq!(scenario.ring.status.load, None);
}

#[test]
fn a_widened_rows_extra_members_hide_no_missing_replica() {
    let mut scenario = ring(1);
    widen_first_row(&mut scenario);
    let status = scenario.pass(SECOND).status;
    assert_eq!(status.missing_replicas, Some(0));
    assert_eq!(status.load.unwrap().widened_partitions, 1);

    scenario.pods[0].ready = false;
    let missing = scenario.pass(SECOND).status.missing_replicas;
    let held = scenario.layout().table.replica_counts(6)[0];
    assert_eq!(missing, Some(held as usize));
}

#[test]
fn with_a_widened_row_a_zone_may_still_be_drained() {
    let mut scenario = ring(3);
    scenario.spec().disruption = Some(Disruption {});
    widen_first_row(&mut scenario);
    for pod in &mut scenario.pods {
        let name_label = "statefulset.kubernetes.io/pod-name".to_owned();
        pod.labels.insert(name_label, pod.name.clone());
    }
    let may_go = |scenario: &mut Scenario| {
        let publication = scenario.publish(SECOND);
        assert!(publication.plan.layout.is_widened(0));
        let members = &publication.members;
        let choice = disruption::choose(members, &publication.plan.layout, None, None);
        let report = disruption::Report::new(&choice.budget, &choice, members);
        report.status.unwrap().may_go
    };
    assert_eq!(may_go(&mut scenario).len(), 6);

    scenario.pods[0].terminating = true;
    assert_eq!(may_go(&mut scenario), ["cache-3"]);
}

#[test]
fn widening_does_not_come_into_force_beside_the_last_good_quorum_reads() {
    let mut scenario = Scenario::new();
    scenario.spec().routing.read = Read::Quorum;
    scenario.pass(0);

    *scenario.spec() = ring(3).spec().clone();
    scenario.spec().routing.key = vec![KeySource::PathRegex("(".to_owned())];
    let effective = spec::decide(&scenario.ring, &scenario.published).unwrap();
    assert_eq!(effective.spec.load, None);
}
