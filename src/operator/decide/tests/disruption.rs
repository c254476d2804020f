//! Who may be evicted, and how the budget gets from one set of them to the next.

use super::cluster_model::Controller;
use super::histories::{History, seeds};
use super::scenario::{SECOND, Scenario, pod};
use crate::api::pod::Pod;
use crate::api::spec::{Disruption, Handoff};
use crate::operator::decide::disruption::{self, Report, Step, Transition};
use crate::operator::state::budget::{DisruptionBudget, Exemptions};
use crate::ring::{Layout, duration::Duration};
use fastrand::Rng;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use serde_json::json;
use std::collections::BTreeSet;

fn ring(replicas: usize) -> Scenario {
    let mut scenario = Scenario::new();
    scenario.spec().replicas = replicas;
    scenario.spec().disruption = Some(Disruption {});
    scenario
}

/// Who may go under the budget that the next table calls for, and how many of them together.
fn may_go(history: &mut History) -> (Vec<String>, usize) {
    history.show_cluster();
    let publication = history.scenario.publish(history.now);
    let members = &publication.members;
    let choice = disruption::choose(members, &publication.plan.layout, None, None);
    let status = Report::new(&choice.budget, &choice, members)
        .status
        .unwrap();
    (status.may_go, status.at_once)
}

#[test]
fn at_rest_any_one_may_go_and_then_the_rest_of_its_zone() {
    let mut history = History::start(ring(3), [Controller::StatefulSet; 3], 3);
    let (names, at_once) = may_go(&mut history);
    assert_eq!((names.len(), at_once), (9, 1));

    history.workloads[1].pods[0].terminating = true;
    assert_eq!(may_go(&mut history), (vec!["b-1".into(), "b-2".into()], 2));
}

#[test]
fn a_replacement_that_kubernetes_counts_as_evicted_is_left_out_of_the_budget() {
    let mut history = History::start(ring(3), [Controller::StatefulSet; 3], 1);
    history.workloads[1].pods[0].created_at = Some(SECOND);
    history.show_cluster();
    let publication = history.scenario.publish(0);
    let status = json!({"status": {"disruptedPods": {"b-0": "1970-01-01T00:00:01Z"}}});
    let stored = serde_json::from_value(status).unwrap();

    let layout = &publication.plan.layout;
    let choice = disruption::choose(&publication.members, layout, Some(&stored), None);

    let only_it = Exemptions {
        pods: ["b-0".to_owned()].into(),
        ..Exemptions::default()
    };
    assert_eq!(choice.budget, DisruptionBudget::Only(only_it));
}

#[test]
fn pods_with_no_name_label_go_by_their_zone_label() {
    let mut history = History::start(ring(3), [Controller::ReplicaSet; 3], 2);
    history.workloads[2].pods[0].terminating = true;
    assert_eq!(may_go(&mut history), (vec!["c-pod1".into()], 1));
}

#[test]
fn with_one_replica_a_single_member_goes_at_a_time() {
    for controller in [Controller::StatefulSet, Controller::ReplicaSet] {
        let mut history = History::start(ring(1), [controller; 3], 2);
        assert_eq!(may_go(&mut history).1, 1);
        history.workloads[0].pods[0].terminating = true;
        assert_eq!(may_go(&mut history).1, 0);
    }
}

fn members_left(layout: &Layout, partition: usize, lost: &[String]) -> usize {
    let row = layout.table.row(partition).iter();
    row.filter(|&&id| !lost.iter().any(|name| name == layout.name_of(id)))
        .count()
}

#[test]
fn evicting_all_that_may_go_takes_no_majority_and_no_source() {
    let mut evicted = 0;
    for seed in seeds(200) {
        let mut rng = Rng::with_seed(seed);
        let (replicas, majority) = [(2, 1), (3, 2), (4, 3), (5, 3)][rng.usize(..4)];
        let mut scenario = ring(replicas);
        scenario.spec().handoff = rng.bool().then(|| Handoff {
            after: None,
            path: Some("/handoff".into()),
            catch_up: false,
        });
        let controller = [Controller::StatefulSet, Controller::ReplicaSet][rng.usize(..2)];
        let mut history = History::start(scenario, [controller; 3], rng.usize(2..5));

        let mut down = Vec::new();
        for _ in 0..rng.usize(..3) {
            let pod = &mut history.workloads[rng.usize(..3)].pods[rng.usize(..2)];
            pod.ready = false;
            down.push(pod.name.clone());
        }
        history.workloads[2].pods[1].weight = rng.bool().then(|| "3".into());

        let (mut names, at_once) = may_go(&mut history);
        rng.shuffle(&mut names);
        names.truncate(at_once);
        evicted += names.len();

        let layout = history.scenario.layout();
        let lost = [&down[..], &names].concat();
        for partition in 0..layout.table.partitions() {
            let before = members_left(&layout, partition, &down);
            let after = members_left(&layout, partition, &lost);
            assert!(after >= majority.min(before), "seed {seed}");
        }
        for source in layout.open_handoffs().iter().flat_map(|open| &open.sources) {
            assert!(
                !names.iter().any(|name| name == layout.name_of(*source)),
                "seed {seed}"
            );
        }
    }
    assert!(evicted > 100, "{evicted}");
}

#[test]
fn drains_of_every_zone_at_once_take_no_majority_and_all_end() {
    for seed in seeds(60) {
        let mut rng = Rng::with_seed(seed);
        let mut scenario = ring(3);
        scenario.spec().handoff = Some(Handoff {
            after: Some(Duration::from_secs(2)),
            path: None,
            catch_up: false,
        });
        scenario.spec().rebalance.interval = Duration::from_secs(1);
        let controller = [Controller::StatefulSet, Controller::ReplicaSet][rng.usize(..2)];
        let mut history = History::start(scenario, [controller; 3], 3);
        let instance = |pod: &Pod| pod.instance.clone();
        let mut to_evict: BTreeSet<String> = history.scenario.pods.iter().map(instance).collect();
        let mut last = None;

        for _ in 0..600 {
            history.now += SECOND;
            history.workloads[rng.usize(..3)].step();
            history.show_cluster();
            let publication = history.scenario.publish(history.now);
            let (members, layout) = (&publication.members, &publication.plan.layout);
            let choice = disruption::choose(members, layout, None, last.as_ref());
            let status = Report::new(&choice.budget, &choice, members)
                .status
                .unwrap();
            last = Some(choice);

            let mut pods: Vec<&mut Pod> = history
                .workloads
                .iter_mut()
                .flat_map(|workload| &mut workload.pods)
                .collect();
            rng.shuffle(&mut pods);
            let drained = pods
                .iter_mut()
                .filter(|pod| to_evict.contains(&pod.instance));
            let admitted = drained.filter(|pod| status.may_go.contains(&pod.name));
            for pod in admitted.take(status.at_once) {
                pod.terminating = true;
            }
            for pod in pods.iter().filter(|pod| pod.terminating) {
                to_evict.remove(&pod.instance);
            }

            let is_up = |&&id: &&_| {
                pods.iter()
                    .any(|pod| pod.name == layout.name_of(id) && pod.is_up())
            };
            for row in layout.table.rows() {
                assert!(row.iter().filter(is_up).count() >= 2, "seed {seed}");
            }
        }
        assert!(to_evict.is_empty(), "seed {seed}: {to_evict:?}, {last:?}");
    }
}

#[test]
fn a_zone_is_let_go_only_after_the_budget_has_closed_and_settled() {
    let spec = ring(3).spec().clone();
    let stored = |budget: &DisruptionBudget, status| -> PodDisruptionBudget {
        let object = json!({
            "metadata": {"generation": 2}, "spec": budget.to_spec(&spec), "status": status,
        });
        serde_json::from_value(object).unwrap()
    };
    let at_rest = DisruptionBudget::OneOfSelected(6);
    let closed = DisruptionBudget::closed();
    let zone_a = DisruptionBudget::Only(Exemptions {
        zones: ["a".to_owned()].into(),
        ..Exemptions::default()
    });
    let quiet = json!({"observedGeneration": 2});
    let behind = json!({"observedGeneration": 1});
    let evicted_at = |time| json!({"observedGeneration": 2, "disruptedPods": {"cache-0": time}});
    let evicting = evicted_at("1970-01-01T00:01:00Z");
    let replaced = evicted_at("1970-01-01T00:00:01Z");
    let pods = [Pod {
        created_at: Some(SECOND),
        ..pod(0)
    }];

    let mut transition = Transition::default();
    transition.record_widened(at_rest.clone());
    let step = transition.next_step(&zone_a, Some(&stored(&at_rest, &quiet)), &spec, &pods, 0);
    assert_eq!(step, Step::Narrow(closed.clone()));

    transition.record_narrowed(closed.clone(), 0);
    let mut step_with = |status, now| {
        transition.next_step(&zone_a, Some(&stored(&closed, status)), &spec, &pods, now)
    };
    assert_eq!(step_with(&quiet, SECOND - 1), Step::Wait);
    assert_eq!(step_with(&behind, SECOND), Step::Wait);
    assert_eq!(step_with(&evicting, SECOND), Step::Wait);
    assert_eq!(step_with(&quiet, SECOND), Step::ListPods);
    assert_eq!(step_with(&replaced, SECOND), Step::ListPods);
    assert!(!transition.has_secured(&zone_a));

    transition.record_settled();
    let step = transition.next_step(
        &zone_a,
        Some(&stored(&closed, &quiet)),
        &spec,
        &pods,
        SECOND,
    );
    assert_eq!(step, Step::Widen);
}
