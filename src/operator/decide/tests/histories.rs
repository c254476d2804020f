//! Seeded histories of a cluster, run through the operator's decisions.

use super::cluster_model::{CONTROLLERS, Controller, Workload};
use super::scenario::{MINUTE, SECOND, Scenario};
use crate::api::conditions::{ConditionStatus::True, ConditionType, Reason};
use crate::api::spec::Handoff;
use crate::operator::decide::next_pass;
use crate::operator::decide::outcome::Outcome;
use crate::plan::Amount;
use crate::ring::duration::Duration;
use crate::ring::routing::Write;
use crate::ring::{Millis, Ring};
use fastrand::Rng;

/// Enough rounds for any workload here to start or stop all of its pods.
const ROUNDS_TO_SETTLE: usize = 30;

pub struct History {
    pub scenario: Scenario,
    pub workloads: Vec<Workload>,
    pub now: Millis,
    next_pass_at: Option<Millis>,
}

pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let factor = std::env::var("RINGWAY_SEEDS").map_or(1, |text| text.parse().unwrap());
    0..count * factor
}

impl History {
    /// One workload in each of the zones `a`, `b` and `c`, with its pods up and its first table.
    pub fn start(mut scenario: Scenario, controllers: [Controller; 3], pods: usize) -> Self {
        scenario.spec().partitions = 48;
        scenario.progress.confirmed = None;
        let zones = controllers.into_iter().zip(["a", "b", "c"]);
        let workloads = zones.map(|(controller, zone)| Workload::new(controller, zone, pods));
        let mut history = Self {
            scenario,
            workloads: workloads.collect(),
            now: 0,
            next_pass_at: None,
        };
        for _ in 0..=pods {
            history.workloads.iter_mut().for_each(Workload::step);
        }
        history.pass();
        history
    }

    pub fn show_cluster(&mut self) {
        let workloads = self.workloads.iter();
        let pods = workloads.clone().flat_map(|workload| workload.pods.clone());
        self.scenario.pods = pods.collect();
        self.scenario.stateful_sets = workloads.filter_map(Workload::as_stateful_set).collect();
    }

    pub fn pass(&mut self) {
        self.show_cluster();
        let outcome = Outcome::Published(self.scenario.publish(self.now));
        self.next_pass_at = next_pass::due_at(&outcome, self.now, self.now);
        self.scenario.report(&outcome, None, self.now);
    }

    fn run_rounds(&mut self, rounds: usize) {
        for _ in 0..rounds {
            self.now += SECOND;
            self.workloads.iter_mut().for_each(Workload::step);
            self.pass();
        }
    }

    /// Nothing changes any more, so a pass runs only when the operator has asked for one.
    fn run_until_idle(&mut self) {
        for _ in 0..1000 {
            let Some(due) = self.next_pass_at else {
                return;
            };
            self.now = due.max(self.now + 100);
            self.pass();
        }
        panic!("it never rests: {:?}", self.scenario.ring.status);
    }

    /// Keeps only what was stored.
    fn restart_operator(&mut self) {
        let published = std::mem::take(&mut self.scenario.published);
        let stored = Ring::new(published.layout.unwrap(), published.endpoints.unwrap());
        let read = Ring::from_bytes(&stored.to_bytes()).unwrap();
        self.scenario.published.layout = Some(read.layout);
        self.scenario.published.endpoints = Some(read.endpoints);
    }

    fn disturb(&mut self, rng: &mut Rng) {
        let workload = &mut self.workloads[rng.usize(..3)];
        match rng.u8(..9) {
            0 => {
                for pod in workload.pods.iter_mut().filter(|_| rng.bool()) {
                    (pod.finished, pod.ready) = (true, false);
                }
            }
            1 => workload
                .pods
                .iter_mut()
                .for_each(|pod| pod.terminating = true),
            2 => workload.replicas = rng.usize(..5),
            3 => workload.is_deleted = !workload.is_deleted,
            4 => {
                workload.is_unreachable = true;
                for pod in &mut workload.pods {
                    (pod.ready, pod.terminating) = (false, pod.terminating || rng.bool());
                }
            }
            5 => workload.is_unreachable = false,
            6 => self.scale_all(0),
            7 => self.restart_operator(),
            _ => self.now += rng.i64(0..20) * MINUTE,
        }
    }

    fn scale_all(&mut self, replicas: usize) {
        for workload in &mut self.workloads {
            workload.replicas = replicas;
        }
    }

    fn rows(&self) -> Vec<Vec<String>> {
        let layout = self.scenario.layout();
        let names = |row: &[_]| {
            row.iter()
                .map(|&id| layout.name_of(id).to_owned())
                .collect()
        };
        layout.table.rows().map(names).collect()
    }

    fn is(&self, kind: ConditionType) -> bool {
        self.scenario.ring.status.is(kind, True)
    }
}

fn with_handoff(mut scenario: Scenario) -> Scenario {
    scenario.spec().handoff = Some(Handoff {
        after: Some(Duration::from_secs(2)),
        path: None,
        catch_up: false,
    });
    scenario
}

fn random_ring(rng: &mut Rng) -> Scenario {
    let mut scenario = Scenario::new();
    let spec = scenario.spec();
    spec.replicas = rng.usize(1..=3);
    spec.rebalance.count_repairs = rng.bool();
    spec.routing.write = [Write::Primary, Write::Quorum, Write::All][rng.usize(..3)];
    if rng.bool() {
        with_handoff(scenario)
    } else {
        scenario
    }
}

#[test]
fn once_the_cluster_is_calm_the_ring_becomes_whole_and_balanced_by_itself() {
    for seed in seeds(300) {
        let mut rng = Rng::with_seed(seed);
        let controllers = [(); 3].map(|()| CONTROLLERS[rng.usize(..CONTROLLERS.len())]);
        let mut history = History::start(random_ring(&mut rng), controllers, 2);
        for _ in 0..15 {
            history.disturb(&mut rng);
            history.pass();
            history.run_rounds(rng.usize(..5));
        }

        // One workload has enough pods. The others may stay deleted, or at zero.
        let survivor = &mut history.workloads[rng.usize(..3)];
        (survivor.is_deleted, survivor.replicas) = (false, 4);
        for workload in &mut history.workloads {
            // A dead zone stays dead only if nothing is meant to run there.
            workload.is_unreachable &= workload.is_deleted;
        }
        history.run_rounds(ROUNDS_TO_SETTLE);
        history.run_until_idle();

        let status = &history.scenario.ring.status;
        let pods_up = history.scenario.pods.iter().filter(|pod| pod.is_up());
        assert_eq!(
            status.members,
            Some(pods_up.count()),
            "seed {seed}: {status:#?}"
        );
        assert!(
            history.is(ConditionType::Replicated),
            "seed {seed}: {status:#?}"
        );
        assert!(
            history.is(ConditionType::Balanced),
            "seed {seed}: {status:#?}"
        );
    }
}

#[test]
fn no_planned_change_leaves_one_replica_without_a_member_even_between_two_writes() {
    for seed in seeds(100) {
        let mut rng = Rng::with_seed(seed);
        let mut scenario = random_ring(&mut rng);
        scenario.spec().replicas = 1;
        let controller = CONTROLLERS[rng.usize(1..CONTROLLERS.len())];
        if controller == Controller::Custom {
            // A store waits for a name that may return.
            scenario.spec().handoff = None;
        }
        let mut history = History::start(scenario, [controller; 3], 2);

        for _ in 0..30 {
            // The last workload is left alone, as a Service too needs one pod.
            let workload = &mut history.workloads[rng.usize(..2)];
            workload.replicas = rng.usize(..5);
            if let Some(pod) = workload.pods.first_mut() {
                pod.terminating |= rng.bool();
            }
            workload.step();
            history.now += rng.i64(0..MINUTE);

            let rows_before = history.rows();
            history.pass();
            let endpoints = history.scenario.published.endpoints.clone().unwrap();
            for row in rows_before.iter().chain(&history.rows()) {
                assert!(
                    endpoints.live_address(&row[0]).is_some(),
                    "seed {seed}: {row:?}"
                );
            }
        }
    }
}

#[test]
fn stateful_sets_that_all_go_to_zero_get_their_old_table_back_in_any_order() {
    for seed in seeds(40) {
        let mut rng = Rng::with_seed(seed);
        let mut scenario = random_ring(&mut rng);
        scenario.spec().rebalance.max_down.0 = Amount::percent([25, 100][rng.usize(..2)]);
        let pods = rng.usize(1..=3);
        let mut history = History::start(scenario, [Controller::StatefulSet; 3], pods);
        let rows = history.rows();
        let mut order = [0, 1, 2];

        rng.shuffle(&mut order);
        for index in order {
            history.workloads[index].replicas = 0;
            history.workloads[index].step();
            history.now += 300;
            history.pass();
        }
        history.run_rounds(3);
        history.now += 600 * MINUTE;
        history.restart_operator();

        rng.shuffle(&mut order);
        for index in order {
            history.workloads[index].replicas = pods;
            history.run_rounds(60);
        }
        assert_eq!(history.rows(), rows, "seed {seed}");
    }
}

#[test]
fn a_dead_zones_stateful_set_is_repaired_ten_seconds_after_it_is_scaled_to_zero() {
    let mut history = History::start(
        with_handoff(Scenario::new()),
        [Controller::StatefulSet; 3],
        2,
    );
    let dead = &mut history.workloads[2];
    dead.is_unreachable = true;
    dead.pods.iter_mut().for_each(|pod| pod.ready = false);
    history.run_rounds(5);
    assert!(history.is(ConditionType::Frozen));

    history.workloads[2].replicas = 0;
    history.run_rounds(11);
    assert_eq!(history.scenario.ring.status.members, Some(4));
}

#[test]
fn a_cache_does_not_wait_for_sets_that_another_has_taken_the_place_of() {
    let retirements: [fn(&mut Workload); 2] = [|set| set.replicas = 0, |set| set.is_deleted = true];
    for retire in retirements {
        for new_pods_come_first in [true, false] {
            let mut scenario = Scenario::new();
            scenario.spec().replicas = 1;
            let mut history = History::start(scenario, [Controller::StatefulSet; 3], 2);
            let new_set = Workload::new(Controller::StatefulSet, "d", 3);
            if new_pods_come_first {
                history.workloads.push(new_set);
                history.run_rounds(5);
                history.workloads[..3].iter_mut().for_each(retire);
            } else {
                history.workloads.iter_mut().for_each(retire);
                history.run_rounds(5);
                history.workloads.push(new_set);
            }

            history.run_rounds(3);
            assert_eq!(history.scenario.ring.status.missing_replicas, Some(0));
        }
    }
}

#[test]
fn sets_that_return_from_zero_in_steps_get_their_old_table_back() {
    for (scenario, seconds_between) in [(Scenario::new(), 5), (with_handoff(Scenario::new()), 200)]
    {
        let mut history = History::start(scenario, [Controller::StatefulSet; 3], 3);
        let rows = history.rows();
        for (replicas, seconds) in [(0, 60), (1, seconds_between), (3, 10)] {
            history.scale_all(replicas);
            history.run_rounds(seconds);
        }
        assert_eq!(history.rows(), rows);
    }
}

#[test]
fn a_store_whose_holders_were_all_gone_fills_with_no_limit_and_reports_the_loss() {
    let scenario = with_handoff(Scenario::new());
    let mut history = History::start(scenario, [Controller::ReplicaSet; 3], 2);
    history.scale_all(0);
    history.run_rounds(3);

    history.workloads[0].replicas = 1;
    history.run_rounds(2);
    assert!(history.is(ConditionType::Ready));
    let status = &history.scenario.ring.status;
    assert_eq!(
        status.reason(ConditionType::HandoffsSound),
        Some(Reason::DataMayBeMissing)
    );

    // The interval is five minutes.
    history.scale_all(2);
    history.run_rounds(ROUNDS_TO_SETTLE);
    assert!(history.is(ConditionType::Balanced));
    assert_eq!(history.scenario.ring.status.members_up, Some(6));
}

#[test]
fn without_count_repairs_a_scale_down_leaves_the_budget_to_the_next_scale_up() {
    for scenario in [Scenario::new as fn() -> _, || with_handoff(Scenario::new())] {
        let held_by_new_pods = |count_repairs| {
            let mut scenario = scenario();
            scenario.spec().rebalance.count_repairs = count_repairs;
            let mut history = History::start(scenario, [Controller::ReplicaSet; 3], 4);
            history.scale_all(2);
            history.run_rounds(10);
            history.scale_all(3);
            history.run_rounds(10);
            let rows = history.rows().concat();
            rows.iter().filter(|name| name.ends_with("pod4")).count()
        };
        assert_eq!(held_by_new_pods(true), 0);
        // A quarter of 48 partitions' three replicas.
        assert_eq!(held_by_new_pods(false), 36);
    }
}
