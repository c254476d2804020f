use super::Action::{Cut, Fail, Finish, Release, Respond, Wait};
use super::Outcome::{Failed, Misdirected, RingMissing, Succeeded, Unreachable};
use super::*;
use crate::replication::Status;
use crate::replication::sample::{A, B, C, D, Sample};
use crate::replication::voters::TooFewUp;
use crate::ring::catch_up::Need;

const REFUSED: Outcome = Outcome::Refused(Status {
    http: 412,
    grpc: None,
});
const WAIT: Action = Wait(Awaited::Outcome);
const WAIT_FOR_RING: Action = Wait(Awaited::Ring);

fn voter(copy: CopyId, member: MemberId) -> Action {
    let role = Role::Voter;
    Action::Send { copy, member, role }
}

fn follower(copy: CopyId, member: MemberId) -> Action {
    let role = Role::Follower;
    Action::Send { copy, member, role }
}

fn start(sample: &Sample) -> (ReplicatedWrite, Vec<Action>) {
    let mut write = ReplicatedWrite::new(&sample.ring(), 0, &[]);
    let actions = after(&mut write, &[]);
    (write, actions)
}

/// The actions that follow these outcomes, up to the next wait.
fn after(write: &mut ReplicatedWrite, outcomes: &[(CopyId, Outcome)]) -> Vec<Action> {
    for &(copy, outcome) in outcomes {
        write.record(copy, outcome);
    }
    let mut actions = vec![write.next_action()];
    while !matches!(actions.last(), Some(Wait(_) | Finish)) {
        actions.push(write.next_action());
    }
    actions
}

fn under(write: &mut ReplicatedWrite, sample: &Sample) -> Vec<Action> {
    write.use_ring(&sample.ring(), 0, &[]);
    after(write, &[])
}

/// `a` is the primary, and `d` the newcomer.
fn primary_in_handoff() -> Sample {
    let mut sample = Sample::new();
    sample.endpoints.routing.write = Write::Primary;
    sample.begin_handoff();
    sample
}

#[test]
fn a_newcomer_is_released_by_a_quorum_and_must_then_succeed() {
    let mut sample = Sample::new();
    sample.begin_handoff();
    let (mut write, sent) = start(&sample);
    let voters = [voter(0, A), voter(1, B), voter(2, C)];
    assert_eq!(sent, [&voters[..], &[follower(3, D), WAIT]].concat());
    assert_eq!(after(&mut write, &[(0, REFUSED), (1, Succeeded)]), [WAIT]);
    assert_eq!(after(&mut write, &[(2, Succeeded)]), [Release(3), WAIT]);
    assert_eq!(after(&mut write, &[(3, Succeeded)]), [Respond(1), Finish]);
}

#[test]
fn a_refusal_cuts_the_newcomers_copy() {
    let (mut write, _) = start(&primary_in_handoff());
    let actions = after(&mut write, &[(0, REFUSED)]);
    assert_eq!(actions, [Respond(0), Cut(1), Finish]);
}

#[test]
fn a_held_copy_is_cut_before_a_retry_and_has_not_been_processed() {
    let mut sample = primary_in_handoff();
    let (mut write, _) = start(&sample);
    let actions = after(&mut write, &[(0, Misdirected)]);
    assert_eq!(actions, [Cut(1), WAIT_FOR_RING]);
    assert!(!write.may_have_been_processed());

    sample.change_to(&[D]);
    assert_eq!(under(&mut write, &sample), [voter(2, D), WAIT]);
    assert_eq!(after(&mut write, &[(2, REFUSED)]), [Respond(2), Finish]);
}

#[test]
fn a_refusal_is_in_doubt_once_another_member_has_accepted() {
    let mut sample = primary_in_handoff();
    let (mut write, _) = start(&sample);
    after(&mut write, &[(0, Succeeded)]);
    after(&mut write, &[(1, Misdirected)]);
    sample.change_to(&[D]);
    under(&mut write, &sample);
    let actions = after(&mut write, &[(2, REFUSED)]);
    assert_eq!(actions, [Fail(Error::RefusalInDoubt), Finish]);
}

#[test]
fn only_a_write_that_never_reached_the_primary_fails_over_and_not_to_a_refilling_member() {
    let mut sample = primary_in_handoff();
    sample.set_behind(&[B], Need::Refill);
    let (mut write, _) = start(&sample);
    assert_eq!(after(&mut write, &[(0, Unreachable)]), [voter(2, C), WAIT]);

    let (mut write, _) = start(&sample);
    let no_quorum = Fail(Error::NoQuorum { needed: 1 });
    let actions = after(&mut write, &[(0, Failed)]);
    assert_eq!(actions, [no_quorum, Cut(1), Finish]);
}

#[test]
fn after_the_answer_a_421_brings_late_copies_as_followers() {
    let mut sample = Sample::new();
    let (mut write, _) = start(&sample);
    let actions = after(&mut write, &[(0, Succeeded), (1, Succeeded)]);
    assert_eq!(actions, [Respond(0), WAIT]);
    assert_eq!(after(&mut write, &[(2, Misdirected)]), [WAIT_FOR_RING]);

    sample.begin_handoff();
    let late = [follower(3, C), Release(3), follower(4, D), Release(4), WAIT];
    assert_eq!(under(&mut write, &sample), late);
}

#[test]
fn after_the_answer_only_a_guard_that_lacks_the_ring_is_asked_again_under_the_same_one() {
    let late = vec![follower(3, C), Release(3), WAIT];
    for (outcome, actions) in [(RingMissing, late), (Misdirected, vec![WAIT_FOR_RING])] {
        let (mut write, _) = start(&Sample::new());
        after(&mut write, &[(2, outcome), (0, Succeeded)]);
        assert!(!write.waits_for_a_guard());
        after(&mut write, &[(1, Succeeded)]);
        write.resend_to_guards();
        assert_eq!(after(&mut write, &[]), actions);
    }
}

#[test]
fn an_answer_from_before_a_refill_does_not_count() {
    let mut sample = Sample::new();
    let (mut write, _) = start(&sample);
    let outcomes = [(0, Succeeded), (1, Misdirected), (2, Misdirected)];
    after(&mut write, &outcomes);

    sample.change_to(&[A, B, C]);
    sample.set_behind(&[A], Need::Refill);
    let resent = [voter(3, B), voter(4, C), follower(5, A), WAIT];
    assert_eq!(under(&mut write, &sample), resent);
    assert_eq!(after(&mut write, &[(3, Succeeded)]), [WAIT]);
}

#[test]
fn an_answer_from_before_two_changes_does_not_count() {
    let mut sample = Sample::new();
    sample.endpoints.routing.write = Write::All;
    let (mut write, _) = start(&sample);
    let outcomes = [(0, Succeeded), (1, Succeeded), (2, Misdirected)];
    after(&mut write, &outcomes);

    sample.change_to(&[B, C, D]);
    sample.change_to(&[A, B, C]);
    assert!(under(&mut write, &sample).contains(&Fail(Error::ChangedTwice)));
}

#[test]
fn a_ring_with_another_id_ends_the_wait() {
    let mut sample = Sample::new();
    let (mut write, _) = start(&sample);
    after(&mut write, &[(0, Misdirected), (1, Misdirected)]);
    sample.layout.id = "another".into();
    let no_quorum = Fail(Error::NoQuorum { needed: 2 });
    assert_eq!(under(&mut write, &sample), [no_quorum, WAIT]);
}

#[test]
fn where_every_replica_is_needed_one_that_is_refilling_must_follow() {
    let mut sample = Sample::new();
    sample.change_to(&[A, B]);
    sample.set_behind(&[A], Need::Refill);
    let (mut write, sent) = start(&sample);
    assert_eq!(sent, [voter(0, B), follower(1, A), WAIT]);
    assert_eq!(after(&mut write, &[(0, Succeeded)]), [Release(1), WAIT]);
    let actions = after(&mut write, &[(1, Failed)]);
    assert_eq!(actions, [Fail(Error::NewcomerFailed), Finish]);

    sample.set_behind(&[A, B], Need::Refill);
    assert_eq!(start(&sample).1, [voter(0, A), voter(1, B), WAIT]);
}

#[test]
fn a_quorum_never_makes_do_with_less_than_a_majority_of_the_row() {
    let mut sample = Sample::new();
    sample.set_behind(&[A, B], Need::Refill);
    let too_few = Fail(Error::TooFewUp(TooFewUp { up: 1, needed: 2 }));
    assert_eq!(start(&sample).1, [too_few, Finish]);
}
