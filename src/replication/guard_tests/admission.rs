//! Which requests a guard lets in, and which it waits for.

use crate::replication::admission::RequestKind::{Read, Upgrade, Write};
use crate::replication::admission::Verdict::{Admit, Refuse, WaitForRing};
use crate::replication::admission::{
    Refusal, Request, RequestKind, is_stale, judge, must_end_first,
};
use crate::replication::sample::{A, B, Sample};
use crate::ring::catch_up::{Behind, Need};
use crate::ring::{MemberId, routing};

/// As a sidecar of the first release sends it.
fn old(kind: RequestKind, partition: usize, version: u64) -> Request {
    Request {
        partition,
        version,
        last_change: None,
        kind,
        has_stamp: false,
    }
}

fn new(kind: RequestKind, partition: usize, version: u64, last_change: u64) -> Request {
    Request {
        last_change: Some(last_change),
        has_stamp: true,
        ..old(kind, partition, version)
    }
}

fn with_behind(member: MemberId, need: Need) -> Sample {
    let mut sample = Sample::new();
    let behind = |partition| Behind {
        partition,
        member,
        need,
    };
    sample.handoffs().behind = vec![behind(0), behind(1)];
    sample
}

#[test]
fn a_guard_that_is_behind_needs_only_the_partitions_last_change() {
    let mut sample = Sample::new();
    let ring = sample.ring();
    assert_eq!(judge(&ring, "a", &new(Write, 0, 9, 3)), Admit);
    assert_eq!(judge(&ring, "a", &new(Write, 1, 9, 0)), Admit);
    assert_eq!(judge(&ring, "a", &new(Write, 0, 9, 6)), WaitForRing);
    assert_eq!(judge(&ring, "a", &old(Write, 0, 9)), WaitForRing);
    // `handoff` was removed and set again in between, which forgets the changes.
    assert_eq!(judge(&ring, "a", &new(Write, 0, 9, 0)), WaitForRing);

    sample.layout.handoffs = None;
    assert_eq!(
        judge(&sample.ring(), "a", &new(Write, 1, 9, 0)),
        WaitForRing
    );
}

#[test]
fn a_request_from_before_the_last_change_or_for_another_member_is_refused() {
    let ring = Sample::new().ring();
    for (member, request) in [
        ("a", new(Write, 0, 2, 0)),
        ("a", new(Read, 0, 2, 3)),
        ("c", new(Write, 1, 9, 0)),
        ("a", new(Write, usize::MAX, 9, 0)),
        ("stranger", old(Read, 0, 5)),
    ] {
        let verdict = judge(&ring, member, &request);
        assert!(
            matches!(verdict, Refuse(Refusal::Misrouted(_))),
            "{request:?}"
        );
    }
}

#[test]
fn under_quorum_reads_a_write_needs_a_stamp() {
    let mut sample = Sample::new();
    assert_eq!(judge(&sample.ring(), "a", &old(Write, 0, 5)), Admit);

    sample.endpoints.routing.read = routing::Read::Quorum;
    let ring = sample.ring();
    assert_eq!(
        judge(&ring, "a", &old(Write, 0, 5)),
        Refuse(Refusal::NoStamp)
    );
    for request in [new(Write, 0, 5, 3), old(Read, 0, 5), old(Upgrade, 0, 5)] {
        assert_eq!(judge(&ring, "a", &request), Admit, "{request:?}");
    }

    sample.layout.handoffs = None;
    let verdict = judge(&sample.ring(), "a", &old(Write, 0, 5));
    assert_eq!(verdict, Refuse(Refusal::NoStamp));
}

#[test]
fn a_sidecar_that_is_current_is_not_refused_for_taking_a_write_for_a_read() {
    let mut sample = Sample::new();
    sample.endpoints.routing.read = routing::Read::Quorum;
    let unstamped = Request {
        has_stamp: false,
        ..new(Write, 0, 5, 3)
    };
    assert_eq!(judge(&sample.ring(), "a", &unstamped), Admit);
}

#[test]
fn a_member_that_is_behind_serves_an_old_sidecar_no_read_unless_nobody_is_better() {
    for need in [Need::CatchUp, Need::Refill] {
        let ring = with_behind(A, need).ring();
        for kind in [Read, Upgrade] {
            assert_eq!(
                judge(&ring, "a", &old(kind, 0, 5)),
                Refuse(Refusal::CatchingUp)
            );
        }
        assert_eq!(judge(&ring, "a", &new(Read, 0, 5, 3)), Admit);
        assert_eq!(judge(&ring, "b", &old(Read, 0, 5)), Admit);
    }

    for (member, name, verdict) in [(A, "a", Admit), (B, "b", Refuse(Refusal::CatchingUp))] {
        let mut sample = with_behind(member, Need::Refill);
        sample.endpoints.routing.write = routing::Write::Primary;
        assert_eq!(judge(&sample.ring(), name, &old(Read, 0, 5)), verdict);
    }
}

#[test]
fn a_refilling_member_gives_an_old_sidecar_no_vote_that_it_can_do_without() {
    let mut sample = with_behind(A, Need::Refill);
    let ring = sample.ring();
    assert_eq!(
        judge(&ring, "a", &old(Write, 0, 5)),
        Refuse(Refusal::Refilling)
    );
    assert_eq!(judge(&ring, "a", &new(Write, 0, 5, 3)), Admit);
    // A row of two needs both.
    assert_eq!(judge(&ring, "a", &old(Write, 1, 5)), Admit);

    sample.endpoints.routing.write = routing::Write::All;
    assert_eq!(judge(&sample.ring(), "a", &old(Write, 0, 5)), Admit);
    let catching_up = with_behind(A, Need::CatchUp).ring();
    assert_eq!(judge(&catching_up, "a", &old(Write, 0, 5)), Admit);
}

#[test]
fn a_change_makes_writes_stale_and_reads_only_where_the_partition_is_lost() {
    let layout = Sample::new().layout;
    assert!(is_stale(&layout, "a", &old(Write, 0, 2)));
    assert!(is_stale(&layout, "a", &old(Upgrade, 0, 2)));
    assert!(!is_stale(&layout, "a", &old(Write, 0, 3)));
    assert!(!is_stale(&layout, "a", &old(Read, 0, 2)));
    assert!(is_stale(&layout, "d", &old(Read, 0, 2)));
}

#[test]
fn only_a_write_waits_and_only_for_the_stale_writes_of_its_partition() {
    let layout = Sample::new().layout;
    let waits = |open, admitted| must_end_first(&layout, &open, &admitted);
    assert!(waits(old(Write, 0, 2), old(Write, 0, 5)));

    assert!(!waits(old(Write, 0, 3), old(Write, 0, 5)));
    assert!(!waits(old(Write, 0, 2), old(Write, 1, 5)));
    assert!(!waits(old(Write, 0, 2), old(Read, 0, 5)));
    assert!(!waits(old(Read, 0, 2), old(Write, 0, 5)));
    assert!(!waits(old(Upgrade, 0, 2), old(Write, 0, 5)));
}

#[test]
fn a_write_does_not_wait_if_a_hand_off_or_a_catch_up_has_only_begun() {
    let waits_for = |sample: &Sample, version| {
        let admitted = old(Write, 0, sample.layout.version);
        must_end_first(&sample.layout, &old(Write, 0, version), &admitted)
    };
    let mut sample = Sample::new();
    sample.begin_handoff();
    sample.handoffs().changes[0] = [6, 3].into();
    assert!(!waits_for(&sample, 5));
    assert!(waits_for(&sample, 2));

    sample.handoffs().catch_ups = std::mem::take(&mut sample.handoffs().open);
    assert!(!waits_for(&sample, 5));

    // A later change, during which the catch-up stays open.
    sample.change_to(&[B, A]);
    assert!(waits_for(&sample, 6));
}
