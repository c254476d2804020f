//! Hand-offs, in single cases.

use super::support::{INTERVAL, build, spec, zoned};
use crate::plan::{Amount, Candidate, HandoffSpec, Spec, plan};
use crate::ring::routing::Write;
use crate::ring::{Layout, Millis};

/// A spec whose hand-offs switch five intervals after their copies start.
fn timed_spec(write: Write, partitions: usize, replicas: usize) -> Spec {
    Spec {
        handoff: Some(HandoffSpec::new(Some(5 * INTERVAL), write)),
        ..spec(partitions, replicas, 1)
    }
}

#[test]
fn an_open_hand_off_keeps_its_room_and_a_restart_cancels_it() {
    let mut spec = timed_spec(Write::Primary, 16, 1);
    spec.limits.total = Amount::Count(2);
    let mut members = zoned("aa");
    let mut layout = build(&members[..1], &spec).layout;

    let mut open_and_moves_at = |intervals: Millis, members: &[Candidate]| {
        let next = plan(&layout, members, &spec, intervals * INTERVAL).unwrap();
        layout = next.layout;
        (next.report.handoffs_open, next.report.moves)
    };
    assert_eq!(open_and_moves_at(0, &members), (2, 0), "two begin");
    assert_eq!(open_and_moves_at(0, &members), (2, 0), "their copies start");
    assert_eq!(
        open_and_moves_at(4, &members),
        (2, 0),
        "they keep their room"
    );
    assert_eq!(open_and_moves_at(5, &members), (0, 2), "they switch");
    assert_eq!(open_and_moves_at(5, &members), (0, 0), "they still count");
    assert_eq!(open_and_moves_at(6, &members), (2, 0), "two more begin");

    members[1].incarnation = Some(9);
    assert_eq!(open_and_moves_at(6, &members), (0, 0), "they are cancelled");
}

/// The first step after one of four members is gone.
fn after_losing_a_member(write: Write, replicas: usize) -> Layout {
    let spec = timed_spec(write, 8, replicas);
    let layout = build(&zoned("aaaa"), &spec).layout;
    plan(&layout, &zoned("aaa"), &spec, 0).unwrap().layout
}

#[test]
fn a_repair_copies_from_a_majority_or_says_what_may_be_missing() {
    let quorum = after_losing_a_member(Write::Quorum, 3);
    assert_eq!(quorum.open_handoffs().len(), 6);
    for handoff in quorum.open_handoffs() {
        assert_eq!(handoff.sources.len(), 2);
        assert!(!handoff.may_lack_writes);
    }

    let primary = after_losing_a_member(Write::Primary, 3);
    let partial = primary
        .open_handoffs()
        .iter()
        .filter(|handoff| handoff.may_lack_writes);
    assert_eq!(partial.count(), 2);

    let one_replica = after_losing_a_member(Write::Primary, 1);
    let handoffs = one_replica.handoffs.as_ref().unwrap();
    assert_eq!(handoffs.losses[0].partitions.len(), 2);
    assert!(handoffs.open.is_empty());
    assert!(
        one_replica.droppable("pod-3").is_empty(),
        "it may have the only copy"
    );
}

#[test]
fn a_row_that_shrinks_first_fences_the_members_that_leave_it() {
    for write in [Write::Quorum, Write::All] {
        let members = zoned("aaa");
        let layout = build(&members, &timed_spec(write, 1, 3)).layout;
        let next = plan(&layout, &members, &timed_spec(write, 1, 1), 0)
            .unwrap()
            .layout;

        assert_eq!(next.table.row(0).len(), 3, "{write:?}");
        let handoff = next.handoff(0).unwrap();
        assert_eq!((handoff.to.len(), handoff.sources.len()), (1, 2));
    }
}
