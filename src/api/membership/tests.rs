//! Who is up, down and gone, as pods change and time passes.

use super::{ClusterState, LONGEST_ROLLOUT, Membership, PodProblemKind, StatefulSet};
use crate::api::pod::Pod;
use crate::api::{RingSpec, selector::Selector, spec::amount::Port};
use crate::plan::State::{Down, Gone, Up};
use crate::plan::{self, Amount};
use crate::ring::Naming;
use crate::ring::routing::{Failover, Write};
use crate::ring::{Endpoints, Layout, Millis, layout::Owner};
use serde_json::json;
use std::collections::{BTreeMap, BTreeSet};

const MINUTE: Millis = 60_000;

/// Six pods in three zones, planned once at time 0.
struct Cluster {
    spec: RingSpec,
    layout: Layout,
    endpoints: Endpoints,
    pods: Vec<Pod>,
    stateful_sets: BTreeMap<String, StatefulSet>,
}

fn pod(index: u8, owner_kind: &str) -> Pod {
    Pod {
        name: format!("pod-{index}"),
        selected: true,
        ready: true,
        ip: Some([10, 0, 0, index].into()),
        port: Some(80),
        weight: Some("2".into()),
        node: Some(format!("node-{index}")),
        domain: vec![Some(format!("zone-{}", index % 3)), None],
        owner: Some(Owner {
            kind: owner_kind.into(),
            name: "pod-old".into(),
        }),
        ..Pod::default()
    }
}

fn stateful_set(pods: u32) -> StatefulSet {
    StatefulSet {
        ordinals: 0..pods,
        ..StatefulSet::default()
    }
}

impl Cluster {
    fn new(owner_kind: &str) -> Self {
        let spec = RingSpec {
            partitions: 12,
            ..RingSpec::new(Selector::default(), Port::Number(80))
        };
        let mut cluster = Self {
            spec,
            layout: Layout::default(),
            endpoints: Endpoints::default(),
            pods: (0..6).map(|index| pod(index, owner_kind)).collect(),
            stateful_sets: [("pod-old".to_owned(), stateful_set(6))].into(),
        };

        let candidates = cluster.membership_at(0).candidates;
        let planner_spec = cluster.spec.for_planner();
        let plan = plan::plan(&cluster.layout, &candidates, &planner_spec, 0).unwrap();
        cluster.layout = plan.layout;
        cluster
    }

    fn states_at(&mut self, now: Millis) -> Vec<plan::State> {
        let candidates = self.membership_at(now).candidates;
        candidates.iter().map(|candidate| candidate.state).collect()
    }

    /// Also keeps the endpoints for the next call, as the operator does.
    fn membership_at(&mut self, now: Millis) -> Membership {
        let pods = self.pods.iter().map(|pod| (pod.name.as_str(), pod));
        let state = ClusterState {
            pods: pods.collect(),
            node_labels: &|_| None,
            stateful_sets: Some(&|name| self.stateful_sets.get(name)),
            silent_guards: &BTreeSet::new(),
        };
        let membership = Membership::new(&self.spec, &self.layout, &self.endpoints, &state, now);
        self.endpoints = membership.endpoints.clone();
        membership
    }
}

#[test]
fn a_member_is_gone_only_after_remove_after_down() {
    let mut cluster = Cluster::new("StatefulSet");
    cluster.pods.remove(0);

    assert_eq!(cluster.membership_at(MINUTE).next_change, Some(6 * MINUTE));
    let just_before = cluster.membership_at(6 * MINUTE - 1);
    assert_eq!(just_before.candidates[0].state, Down);
    assert_eq!(cluster.membership_at(6 * MINUTE).candidates[0].state, Gone);
}

#[test]
fn a_name_that_cannot_return_is_gone_at_once() {
    let mut cluster = Cluster::new("ReplicaSet");
    cluster.pods[0].terminating = true;
    cluster.pods[1].selected = false;
    cluster.pods[2].finished = true;
    cluster.pods.pop();

    let candidates = cluster.membership_at(1).candidates;

    let states: Vec<_> = candidates.iter().map(|candidate| candidate.state).collect();
    assert_eq!(states, [Gone, Gone, Gone, Up, Up, Gone]);
}

#[test]
fn a_lost_zone_freezes_the_timers_and_they_start_again_afterwards() {
    let mut cluster = Cluster::new("StatefulSet");
    cluster.spec.rebalance.max_down.0 = Amount::percent(50);
    cluster.pods[0].ready = false;
    cluster.pods[3].ready = false;
    assert!(cluster.membership_at(0).endpoints.frozen);
    assert_eq!(cluster.membership_at(60 * MINUTE).count(Gone), 0);

    cluster.pods[3].ready = true;
    let unfrozen = cluster.membership_at(61 * MINUTE);
    assert_eq!(unfrozen.next_change, Some(66 * MINUTE));

    cluster.pods[3].ready = false;
    cluster.spec.rebalance.max_down.0 = Amount::percent(100);
    assert_eq!(cluster.membership_at(66 * MINUTE).candidates[0].state, Gone);
}

#[test]
fn a_member_keeps_its_last_good_values_and_a_newcomer_with_none_stays_out() {
    for weight in ["abc", "-1", "1e999", "NaN", "", "-0"] {
        let mut cluster = Cluster::new("ReplicaSet");
        cluster.pods[0] = Pod {
            weight: Some(weight.into()),
            port: None,
            domain: vec![None, None],
            ..cluster.pods[0].clone()
        };
        cluster.pods.push(Pod {
            name: "pod-9".into(),
            ..cluster.pods[0].clone()
        });

        let membership = cluster.membership_at(1);

        let candidates = membership.candidates.into_iter();
        let members: Vec<_> = candidates.map(|candidate| candidate.member).collect();
        assert_eq!(members, cluster.layout.members);
        assert_eq!(
            membership.endpoints.live_address("pod-0"),
            Some(([10, 0, 0, 0], 80).into())
        );
        assert_eq!(membership.problems.len(), 6);
        assert_eq!(
            membership.problems[0].kind,
            PodProblemKind::InvalidWeight(weight.into())
        );
    }
}

#[test]
fn balancing_waits_for_a_rollout_but_not_for_ever() {
    let mut cluster = Cluster::new("ReplicaSet");
    assert!(!cluster.membership_at(0).rolling);

    cluster.pods[0].owner = Some(Owner {
        kind: "ReplicaSet".into(),
        name: "pod-new".into(),
    });
    assert!(cluster.membership_at(1).rolling);
    assert!(cluster.membership_at(LONGEST_ROLLOUT).rolling);
    assert!(!cluster.membership_at(LONGEST_ROLLOUT + 1).rolling);
}

#[test]
fn names_that_nothing_brings_back_time_out_even_in_a_frozen_ring() {
    let mut cluster = Cluster::new("CloneSet");
    cluster.pods[0].ready = false;
    cluster.pods[1].finished = true;
    cluster.pods[2].terminating = true;
    cluster.pods.pop();
    assert!(cluster.membership_at(0).endpoints.frozen);

    assert_eq!(cluster.states_at(5 * MINUTE - 1)[1], Down);
    assert_eq!(
        cluster.states_at(5 * MINUTE),
        [Down, Gone, Gone, Up, Up, Gone]
    );
}

#[test]
fn a_random_name_is_gone_at_once_under_any_owner() {
    let mut cluster = Cluster::new("CloneSet");
    cluster.pods[5].naming = Naming::Random;
    cluster.membership_at(0);
    cluster.pods.pop();
    assert_eq!(cluster.states_at(1)[5], Gone);
}

#[test]
fn numbered_pods_that_are_stuck_terminating_in_a_lost_zone_are_waited_for() {
    let mut cluster = Cluster::new("StrimziPodSet");
    for index in [0, 3] {
        let pod = &mut cluster.pods[index];
        (pod.naming, pod.ready, pod.terminating) = (Naming::Numbered, false, true);
    }
    cluster.membership_at(0);
    assert_eq!(cluster.membership_at(60 * MINUTE).count(Down), 2);
}

#[test]
fn a_name_is_random_only_if_it_was_generated_and_has_no_volume_to_hand_on() {
    let naming = |name: &str, api_version: &str, volumes| {
        let owner = json!({
            "apiVersion": api_version, "kind": "Set", "name": "web", "uid": "", "controller": true,
        });
        let object = json!({
            "metadata": {"name": name, "generateName": "web-", "ownerReferences": [owner]},
            "spec": {"volumes": volumes},
        });
        let spec = RingSpec::new(Selector::default(), Port::Number(80));
        Pod::new(&serde_json::from_value(object).unwrap(), &spec).naming
    };
    let claim = json!([{"persistentVolumeClaim": {"claimName": "data"}}]);

    assert_eq!(naming("web-x7k2p", "other/v1", json!([])), Naming::Random);
    assert_eq!(naming("web-x7k2p", "other/v1", claim), Naming::Other);
    assert_eq!(naming("web-alpha", "other/v1", json!([])), Naming::Other);
    assert_eq!(naming("web-3", "other/v1", json!([])), Naming::Numbered);
    assert_eq!(naming("web-3", "apps/v1", json!([])), Naming::Other);
}

#[test]
fn a_terminating_pod_stays_up_only_while_it_serves_and_some_partition_needs_it() {
    let is_up = |change: fn(&mut Cluster)| {
        let mut cluster = Cluster::new("StatefulSet");
        cluster.pods[0].terminating = true;
        change(&mut cluster);
        let endpoints = cluster.membership_at(1).endpoints;
        endpoints.live_address("pod-0").is_some()
    };

    assert!(!is_up(|_| {}));
    assert!(is_up(|cluster| cluster.spec.routing.write = Write::All));
    assert!(is_up(
        |cluster| cluster.spec.routing.failover = Failover::None
    ));
    assert!(is_up(|cluster| cluster.pods.truncate(1)));
    assert!(!is_up(|cluster| {
        cluster.pods.truncate(1);
        cluster.pods[0].ready = false;
    }));
}
