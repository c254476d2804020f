//! Members that were away, or have lost their data.

use super::scenario::{SECOND, Scenario, pod};
use crate::api::conditions::ConditionType::{Balanced, HandoffsSound, MembersValid};
use crate::api::conditions::Reason;
use crate::api::spec::Disruption;
use crate::operator::decide::disruption::choose;
use crate::operator::state::budget::DisruptionBudget;
use crate::ring::catch_up::Need;
use crate::ring::routing::Write;

fn with_catch_up(pods: u8) -> Scenario {
    let mut scenario = Scenario::store(pods, 3, Write::Quorum);
    scenario.spec().handoff.as_mut().unwrap().catch_up = true;
    scenario.pass(0);
    scenario
}

fn is_up(scenario: &Scenario, ordinal: u8) -> bool {
    scenario.endpoint(ordinal).live_address().is_some()
}

#[test]
fn a_member_that_was_down_stays_so_until_its_guard_has_confirmed_the_start() {
    let mut scenario = with_catch_up(3);
    let before = scenario.layout();
    scenario.pods[0].ready = false;
    scenario.pass(SECOND);
    assert_eq!(scenario.layout().version, before.version);

    // Catch-ups go at a repair's pace, so a pause does not hold them.
    scenario.spec().rebalance.paused = true;
    scenario.pods[0].ready = true;
    scenario.pass(2 * SECOND);
    scenario.confirm(1..3);
    let status = scenario.pass(2 * SECOND).status;
    assert!(!is_up(&scenario, 0));
    assert_eq!(status.handoffs_open, Some(12));
    assert_eq!(status.reason(Balanced), Some(Reason::HandingOff));
    let start = scenario.layout().last_change(0);
    assert!(start > before.version);

    scenario.confirm([0]);
    scenario.pass(3 * SECOND);
    scenario.pass(3 * SECOND);
    assert!(is_up(&scenario, 0));
    assert_eq!(scenario.layout().need(0, 0), Some(Need::CatchUp));

    let status = scenario.finish_copies(4 * SECOND).status;
    let after = scenario.layout();
    assert_eq!(status.reason(Balanced), Some(Reason::NoMovesLeft));
    assert_eq!((after.need(0, 0), &after.table), (None, &before.table));
    assert!(after.last_change(0) > start);
}

#[test]
fn a_restart_that_no_pass_saw_starts_a_catch_up_and_calls_off_a_hand_off() {
    let mut scenario = with_catch_up(3);
    scenario.pods.push(pod(3));
    scenario.pass(SECOND);
    assert!(!scenario.layout().open_handoffs().is_empty());

    scenario.pods[0].restarts += 1;
    scenario.pass(2 * SECOND);

    assert!(!is_up(&scenario, 0));
    assert!(scenario.layout().open_handoffs().is_empty());
    assert_eq!(scenario.layout().catch_ups().len(), 12);
}

#[test]
fn a_whole_row_that_restarts_merges_from_itself() {
    let mut scenario = with_catch_up(3);
    for pod in &mut scenario.pods {
        pod.restarts += 1;
    }
    scenario.pass(SECOND);
    let catch_up = scenario.layout().catch_ups()[0].clone();
    assert_eq!((catch_up.newcomers.len(), catch_up.sources.len()), (3, 3));

    let status = scenario.finish_copies(SECOND).status;
    assert_eq!(status.handoffs_open, Some(0));
    assert_eq!(status.reason(HandoffsSound), Some(Reason::Sound));
}

#[test]
fn each_new_refill_value_starts_one_refill_from_all_the_others() {
    let mut scenario = Scenario::store(3, 3, Write::Quorum);
    for value in ["first", "second"] {
        scenario.pods[0].refill = Some(value.into());
        scenario.pass(SECOND);
        let layout = scenario.layout();
        assert_eq!(layout.need(0, 0), Some(Need::Refill));
        let sources = &layout.catch_ups()[0].sources;
        assert!(sources.len() == 2 && !sources.contains(&0));

        scenario.finish_copies(SECOND);
        scenario.pods[0].restarts += 1;
        assert_eq!(scenario.pass(SECOND).status.handoffs_open, Some(0));
    }
}

#[test]
fn a_refill_waits_for_half_of_the_row_and_says_so_if_that_cannot_return() {
    let mut scenario = Scenario::store(3, 3, Write::Quorum);
    scenario.pods[0].refill = Some("1".into());
    scenario.pods[1].ready = false;
    scenario.pass(SECOND);
    let status = scenario.finish_copies(SECOND).status;
    assert_eq!(status.handoffs_open, Some(12));
    assert_eq!(status.reason(HandoffsSound), Some(Reason::Sound));

    scenario.pods[1].refill = Some("1".into());
    scenario.pods[1].ready = true;
    scenario.pass(2 * SECOND);
    let status = scenario.finish_copies(2 * SECOND).status;
    assert_eq!(status.handoffs_open, Some(0));
    assert_eq!(status.reason(HandoffsSound), Some(Reason::DataMayBeMissing));
}

#[test]
fn refilling_a_primary_puts_only_the_partitions_that_it_leads_at_risk() {
    let mut scenario = Scenario::store(3, 3, Write::Primary);
    scenario.pods[0].refill = Some("1".into());
    scenario.pass(SECOND);
    scenario.finish_copies(SECOND);

    let layout = scenario.layout();
    let led = (0..12).filter(|&partition| layout.table.row(partition as usize)[0] == 0);
    assert_eq!(layout.partitions_at_risk(), led.collect());
}

#[test]
fn a_refill_that_the_ring_cannot_ask_for_is_reported() {
    let mut scenario = Scenario::running();
    scenario.pods[0].refill = Some("1".into());
    let status = scenario.pass(SECOND).status;
    assert_eq!(status.reason(MembersValid), Some(Reason::RefillIgnored));
}

#[test]
fn nobody_may_be_evicted_from_a_row_while_one_of_it_refills() {
    let mut scenario = Scenario::store(3, 3, Write::Quorum);
    scenario.spec().disruption = Some(Disruption {});
    scenario.pods[0].refill = Some("1".into());
    let publication = scenario.publish(SECOND);

    let choice = choose(&publication.members, &publication.plan.layout, None, None);

    assert_eq!(choice.budget, DisruptionBudget::Only(Default::default()));
    assert_eq!(choice.obstacle, "cache-0 to catch up");
}
