//! When the `preStop` hook lets go.

use crate::replication::departure::Departure::{Go, GoAfter, HandingOver};
use crate::replication::departure::{Reason, decide};
use crate::replication::sample::{A, B, C, D, Sample};
use crate::ring::{Endpoint, Termination};

fn with_a_leaving() -> Sample {
    let mut sample = Sample::new();
    sample.endpoint(A).termination = Some(Termination::Leaving);
    sample
}

#[test]
fn a_pod_that_the_ring_has_not_marked_waits_for_a_while_even_if_it_seems_alone() {
    let mut sample = Sample::new();
    // Its replacement may be as new to the ring as its own termination.
    sample.endpoints.members.truncate(1);
    let ring = sample.ring();
    assert_eq!(decide(&ring, "a"), GoAfter(Reason::NeverMarked, 30_000));
}

#[test]
fn a_leaving_pod_waits_without_limit_even_while_it_is_down() {
    let mut sample = with_a_leaving();
    assert_eq!(decide(&sample.ring(), "a"), HandingOver);
    sample.endpoint(A).down_since = Some(0);
    assert_eq!(decide(&sample.ring(), "a"), HandingOver);
}

#[test]
fn a_pod_that_is_down_or_stopping_or_in_no_store_is_not_held() {
    let mut sample = Sample::new();
    sample.endpoint(A).down_since = Some(0);
    sample.endpoint(B).termination = Some(Termination::Stopping);
    assert_eq!(decide(&sample.ring(), "a"), GoAfter(Reason::Down, 1_000));
    assert_eq!(decide(&sample.ring(), "b"), Go(Reason::Stopping));

    sample.layout.handoffs = None;
    assert_eq!(decide(&sample.ring(), "c"), Go(Reason::NoHandoff));
}

#[test]
fn a_pod_goes_once_it_neither_holds_nor_gains() {
    let mut sample = Sample::new();
    sample.endpoint(D).termination = Some(Termination::Leaving);
    for member in ["d", "stranger"] {
        assert_eq!(decide(&sample.ring(), member), Go(Reason::HoldsNothing));
    }
    sample.begin_handoff();
    assert_eq!(decide(&sample.ring(), "d"), HandingOver);
}

#[test]
fn a_successor_is_running_has_weight_and_is_not_terminating() {
    let mut sample = with_a_leaving();
    sample.endpoint(B).down_since = Some(0);
    sample.endpoint(C).termination = Some(Termination::Leaving);
    sample.layout.members[usize::from(D)].weight = 0.0;
    let verdict = decide(&sample.ring(), "a");
    assert_eq!(verdict, GoAfter(Reason::NoSuccessor, 10_000));
    sample.endpoint(B).suspended = true;
    assert_eq!(decide(&sample.ring(), "a"), Go(Reason::NoSuccessor));

    sample.endpoint(B).returning = true;
    assert_eq!(decide(&sample.ring(), "a"), HandingOver);
    sample.endpoint(B).returning = false;

    let not_in_the_table_yet = Endpoint {
        name: "e".into(),
        ..sample.endpoint(D).clone()
    };
    sample.endpoints.members.push(not_in_the_table_yet);
    assert_eq!(decide(&sample.ring(), "a"), HandingOver);
}
