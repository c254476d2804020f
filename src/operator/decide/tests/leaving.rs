//! Terminating members of a Ring with `handoff`.

use super::scenario::{SECOND, Scenario, pod};
use crate::api::conditions::{ConditionType::HandoffsSound, Reason};
use crate::api::pod::PreStopHook;
use crate::ring::Termination;
use crate::ring::routing::Write;
use kube::runtime::events::EventType;

/// Four members, scaled down to `size`. A terminating pod need not be Ready.
fn scaled_down(size: usize, replicas: usize, write: Write) -> Scenario {
    let mut scenario = Scenario::store(4, replicas, write);
    scenario.stateful_sets.get_mut("cache").unwrap().ordinals = 0..size as u32;
    for pod in &mut scenario.pods[size..] {
        pod.terminating = true;
        pod.ready = false;
    }
    scenario
}

#[test]
fn a_pod_that_is_scaled_away_stays_up_until_it_has_handed_over() {
    for (replicas, write) in [(1, Write::Primary), (3, Write::Primary), (3, Write::Quorum)] {
        let mut scenario = scaled_down(2, replicas, write);
        scenario.spec().rebalance.paused = true;
        scenario.pass(SECOND);
        let endpoint = scenario.endpoint(3);
        assert!(endpoint.is_leaving() && endpoint.live_address().is_some());

        let status = scenario.finish_copies(SECOND).status;
        assert_eq!(scenario.layout().members.len(), 2);
        assert_eq!(status.reason(HandoffsSound), Some(Reason::Sound));
    }
}

#[test]
fn a_pod_that_was_unready_stays_down_and_is_copied_from_only_if_it_is_needed() {
    for (replicas, write, is_needed) in [(1, Write::Primary, true), (3, Write::Quorum, false)] {
        let mut scenario = Scenario::store(4, replicas, write);
        scenario.pods[3].ready = false;
        scenario.pass(SECOND);
        scenario.stateful_sets.get_mut("cache").unwrap().ordinals = 0..3;

        for is_terminating in [false, true] {
            scenario.pods[3].terminating = is_terminating;
            scenario.pass(SECOND);
            let endpoint = scenario.endpoint(3);
            assert_eq!(endpoint.is_leaving(), is_needed);
            assert_eq!(endpoint.live_address(), None);
        }
        let status = scenario.finish_copies(SECOND).status;
        assert_eq!(scenario.layout().members.len(), 3);
        assert_eq!(status.reason(HandoffsSound), Some(Reason::Sound));
    }
}

#[test]
fn a_pod_that_was_unready_is_needed_while_another_replica_refills() {
    let mut scenario = Scenario::store(3, 3, Write::Quorum);
    scenario.pods[0].refill = Some("1".into());
    scenario.pods[2].ready = false;
    scenario.pass(SECOND);

    scenario.stateful_sets.get_mut("cache").unwrap().ordinals = 0..2;
    scenario.pods[2].terminating = true;
    scenario.pass(SECOND);
    assert!(scenario.endpoint(2).is_leaving());
}

#[test]
fn a_row_that_shrinks_onto_a_member_that_refills_reports_no_loss() {
    for write in [Write::Quorum, Write::All] {
        let mut scenario = Scenario::store(2, 2, write);
        scenario.pods[0].refill = Some("1".into());
        scenario.pass(SECOND);
        scenario.stateful_sets.get_mut("cache").unwrap().ordinals = 0..1;
        scenario.pods[1].terminating = true;
        scenario.pass(SECOND);

        scenario.finish_copies(SECOND);
        let status = scenario.finish_copies(SECOND).status;
        assert_eq!(scenario.layout().members.len(), 1);
        assert_eq!(status.handoffs_open, Some(0));
        assert_eq!(status.reason(HandoffsSound), Some(Reason::Sound));
    }
}

#[test]
fn a_row_that_cannot_shrink_yet_still_takes_in_the_member_that_is_up() {
    for write in [Write::Quorum, Write::All] {
        let mut scenario = scaled_down(2, 3, write);
        scenario.spec().rebalance.paused = true;
        scenario.pods[0].ready = false;
        scenario.pass(SECOND);
        scenario.finish_copies(SECOND);
        scenario.finish_copies(SECOND);

        let layout = scenario.layout();
        assert!((0..12).all(|partition| layout.holds_or_gains("cache-1", partition)));
        assert!(layout.open_handoffs().is_empty());
        scenario.pass(2 * SECOND);
        assert_eq!(scenario.layout().version, layout.version);

        // The grace period ends, and only then does the member return.
        scenario.pods.truncate(2);
        scenario.pass(3 * SECOND);
        scenario.pods[0].ready = true;
        scenario.pass(4 * SECOND);
        let status = scenario.finish_copies(4 * SECOND).status;
        assert_eq!(scenario.layout().members.len(), 2);
        assert_eq!(status.reason(HandoffsSound), Some(Reason::Sound));
    }
}

#[test]
fn a_pod_that_is_wanted_back_while_it_leaves_finishes_handing_over() {
    let mut scenario = scaled_down(3, 1, Write::Primary);
    scenario.pass(SECOND);
    scenario.stateful_sets.get_mut("cache").unwrap().ordinals = 0..4;
    scenario.pass(SECOND);
    assert!(scenario.endpoint(3).is_leaving());

    let status = scenario.finish_copies(SECOND).status;
    assert_eq!(scenario.layout().members.len(), 3);
    assert_eq!(status.reason(HandoffsSound), Some(Reason::Sound));
}

#[test]
fn a_pod_that_is_wanted_back_and_stops_early_keeps_its_partitions() {
    let mut scenario = scaled_down(3, 1, Write::Primary);
    scenario.pass(SECOND);
    scenario.stateful_sets.get_mut("cache").unwrap().ordinals = 0..4;
    let instance = scenario.pods[3].instance.clone();
    scenario.silent_guards.insert(instance);

    let status = scenario.pass(SECOND).status;
    assert_eq!(scenario.layout().members.len(), 4);
    assert_eq!(status.reason(HandoffsSound), Some(Reason::Sound));
}

#[test]
fn a_leaving_pod_does_not_wait_for_a_member_that_is_down() {
    for replicas in [1, 2] {
        let mut scenario = scaled_down(3, replicas, Write::Primary);
        scenario.pods[0].ready = false;
        scenario.pass(SECOND);
        scenario.finish_copies(SECOND);

        let layout = scenario.layout();
        let leads = |row: &[u16]| layout.name_of(row[0]) == pod(3).name;
        assert!(!layout.table.rows().any(leads), "{replicas} replicas");
    }
}

#[test]
fn a_leaving_pod_whose_guard_stops_answering_is_given_up_and_named() {
    let mut scenario = scaled_down(3, 1, Write::Primary);
    scenario.pass(SECOND);
    let instance = scenario.pods[3].instance.clone();
    scenario.silent_guards.insert(instance);

    let exits = scenario
        .decide_endpoints(SECOND)
        .members
        .membership
        .early_exits;
    let status = scenario.pass(SECOND).status;

    assert_eq!((&*exits[0].pod, exits[0].replicas_left), ("cache-3", 3));
    assert_eq!(status.reason(HandoffsSound), Some(Reason::DataMayBeMissing));
}

#[test]
fn a_pod_that_only_restarts_is_not_held() {
    let mut scenario = Scenario::store(4, 1, Write::Primary);
    scenario.pods[3].terminating = true;
    let status = scenario.pass(SECOND).status;

    assert_eq!(status.handoffs_open, Some(0));
    assert_eq!(
        scenario.endpoint(3).termination,
        Some(Termination::Stopping)
    );
}

#[test]
fn a_hook_of_the_applications_own_gets_a_warning() {
    let mut scenario = Scenario::store(3, 3, Write::Quorum);
    scenario.pods[1].pre_stop_hook = Some(PreStopHook::Own);
    let decision = scenario.pass(SECOND);

    let condition = decision.status.condition(HandoffsSound).unwrap();
    assert_eq!(
        (&*condition.status, &*condition.reason),
        ("True", "OwnPreStopHook")
    );
    assert!(condition.message.contains("cache-1"));
    assert_eq!(decision.events[0].severity, EventType::Warning);
}

#[test]
fn a_guarded_pod_with_no_hook_is_named_under_a_condition_that_stays_sound() {
    let mut scenario = Scenario::store(3, 3, Write::Quorum);
    scenario.pods[0].pre_stop_hook = Some(PreStopHook::Waits);
    scenario.pods[1].pre_stop_hook = Some(PreStopHook::Missing);
    let status = scenario.pass(SECOND).status;

    let condition = status.condition(HandoffsSound).unwrap();
    assert_eq!(condition.reason, "Sound");
    assert!(condition.message.contains("would keep cache-1 running"));
}
