use super::membership::{ClusterState, Fault, LONGEST_ROLLOUT, Membership};
use super::{RingSpec, amount::Port, pod::Pod, selector::Selector};
use crate::plan::{self, Amount, State};
use crate::ring::{Endpoints, Layout, Millis, layout::Owner};

const MINUTE: Millis = 60_000;

/// Six pods in three zones, planned once at time 0.
struct Cluster {
    spec: RingSpec,
    layout: Layout,
    endpoints: Endpoints,
    pods: Vec<Pod>,
}

impl Cluster {
    fn new(owner_kind: &str) -> Self {
        let pod = |at: usize| Pod {
            name: format!("pod-{at}"),
            selected: true,
            ready: true,
            ip: Some([10, 0, 0, at as u8].into()),
            port: Some(80),
            weight: Some("2".into()),
            node: Some(format!("node-{at}")),
            domain: vec![Some(format!("zone-{}", at % 3)), None],
            owner: Some(Owner {
                kind: owner_kind.into(),
                name: "pod-old".into(),
            }),
            ..Pod::default()
        };
        let spec = RingSpec {
            partitions: 12,
            ..RingSpec::new(Selector::default(), Port::Number(80))
        };
        let mut cluster = Self {
            spec,
            layout: Layout::default(),
            endpoints: Endpoints::default(),
            pods: (0..6).map(pod).collect(),
        };
        let membership = cluster.at(0);
        cluster.layout = plan::plan(
            &cluster.layout,
            &membership.candidates,
            &cluster.spec.for_planner(false),
            0,
        )
        .unwrap()
        .layout;
        cluster
    }

    fn at(&mut self, now: Millis) -> Membership {
        let pods = self
            .pods
            .iter()
            .map(|pod| (pod.name.as_str(), pod))
            .collect();
        let world = ClusterState {
            pods,
            node_labels: &|_| None,
            ordinals: &|_| Some(0..6),
        };
        let membership = Membership::new(&self.spec, &self.layout, &self.endpoints, &world, now);
        self.endpoints = membership.endpoints.clone();
        membership
    }
}

#[test]
fn a_member_is_gone_only_after_remove_after_down() {
    let mut cluster = Cluster::new("StatefulSet");
    cluster.pods.remove(0);
    assert_eq!(cluster.at(MINUTE).next_change, Some(6 * MINUTE));
    assert_eq!(cluster.at(6 * MINUTE - 1).candidates[0].state, State::Down);
    assert_eq!(cluster.at(6 * MINUTE).candidates[0].state, State::Gone);
}

#[test]
fn a_name_that_cannot_return_is_gone_at_once() {
    let mut cluster = Cluster::new("ReplicaSet");
    cluster.pods[0].terminating = true;
    cluster.pods[1].selected = false;
    cluster.pods[2].finished = true;
    cluster.pods.pop();
    let states: Vec<State> = cluster
        .at(1)
        .candidates
        .iter()
        .map(|candidate| candidate.state)
        .collect();
    assert_eq!(
        states,
        [
            State::Gone,
            State::Gone,
            State::Down,
            State::Up,
            State::Up,
            State::Gone
        ]
    );
}

#[test]
fn a_lost_zone_freezes_the_clocks_and_they_start_again_on_the_thaw() {
    let mut cluster = Cluster::new("StatefulSet");
    cluster.spec.rebalance.max_down.0 = Amount::percent(50);
    (cluster.pods[0].ready, cluster.pods[3].ready) = (false, false);
    assert!(cluster.at(0).endpoints.frozen);
    assert_eq!(cluster.at(60 * MINUTE).count(State::Gone), 0);
    cluster.pods[3].ready = true;
    assert_eq!(cluster.at(61 * MINUTE).next_change, Some(66 * MINUTE));

    cluster.pods[3].ready = false;
    cluster.spec.rebalance.max_down.0 = Amount::percent(100);
    assert_eq!(cluster.at(66 * MINUTE).candidates[0].state, State::Gone);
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
        let membership = cluster.at(1);
        assert_eq!(
            membership
                .candidates
                .iter()
                .map(|c| c.member.clone())
                .collect::<Vec<_>>(),
            cluster.layout.members
        );
        assert_eq!(
            membership.endpoints.live_address("pod-0"),
            Some(([10, 0, 0, 0], 80).into())
        );
        assert_eq!(
            (membership.problems.len(), &membership.problems[0].fault),
            (6, &Fault::Weight(weight.into()))
        );
    }
}

#[test]
fn balancing_waits_for_a_rollout_but_not_for_ever() {
    let mut cluster = Cluster::new("ReplicaSet");
    assert!(!cluster.at(0).rolling);
    cluster.pods[0].owner = Some(Owner {
        kind: "ReplicaSet".into(),
        name: "pod-new".into(),
    });
    assert!(cluster.at(1).rolling && cluster.at(LONGEST_ROLLOUT).rolling);
    assert!(!cluster.at(LONGEST_ROLLOUT + 1).rolling);
}
