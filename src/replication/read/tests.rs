use super::Decision::{NoQuorum, Respond, Undecided};
use super::Outcome::{Failed, Found, Misdirected, Missing, Refused};
use super::*;
use crate::replication::may_read_alone;
use crate::replication::sample::{A, B, C, D, Sample};
use crate::ring::catch_up::Need;

fn decision(sample: &Sample, outcomes: &[(MemberId, Outcome)]) -> Decision {
    let mut read = QuorumRead::new(&sample.ring(), 0).unwrap();
    for &(member, outcome) in outcomes {
        read.record(member, outcome);
    }
    read.decision()
}

fn asked(sample: &Sample) -> Result<Vec<MemberId>, TooFewUp> {
    QuorumRead::new(&sample.ring(), 0).map(|read| read.members().collect())
}

fn http(http: u16) -> Status {
    Status { http, grpc: None }
}

#[test]
fn the_newest_answer_of_a_majority_wins() {
    let unauthorized = Refused(http(401));
    for (outcomes, expected) in [
        (&[(A, Found(1))][..], Undecided),
        (&[(A, Found(1)), (C, Missing(2))], Respond(C)),
        (&[(B, Found(1)), (C, Found(1))], Respond(B)),
        (&[(A, Missing(0)), (B, Found(0))], Respond(B)),
        (&[(A, Found(1)), (B, Failed)], Undecided),
        (&[(A, Misdirected), (B, Failed)], NoQuorum),
        (&[(A, unauthorized), (B, Failed)], Undecided),
        (&[(A, unauthorized), (C, unauthorized)], Respond(A)),
        (&[(A, unauthorized), (B, Failed), (C, Found(1))], NoQuorum),
    ] {
        assert_eq!(decision(&Sample::new(), outcomes), expected, "{outcomes:?}");
    }
}

#[test]
fn only_a_value_or_its_absence_counts_without_a_stamp() {
    let outcome = |status, stamp| Outcome::of_response(http(status), stamp);
    assert_eq!(outcome(206, None), Found(0));
    assert_eq!(outcome(404, None), Missing(0));
    assert_eq!(outcome(304, Some(7)), Found(7));
    assert_eq!(outcome(304, None), Refused(http(304)));
    assert_eq!(outcome(500, Some(7)), Refused(http(500)));
}

#[test]
fn a_handoff_needs_a_quorum_of_each_row_under_its_own_mode() {
    let mut sample = Sample::new();
    sample.begin_handoff();
    let both = |one, other| [(one, Found(1)), (other, Found(1))];
    assert_eq!(decision(&sample, &both(A, C)), Undecided);
    assert_eq!(decision(&sample, &both(A, D)), Undecided);
    assert_eq!(decision(&sample, &both(A, B)), Respond(A));

    sample.handoffs().open[0].to = vec![D, A, B];
    sample.handoffs().open[0].write = Some(Write::Primary);
    assert_eq!(decision(&sample, &both(A, B)), Undecided);

    sample.endpoints.routing.write = Write::Primary;
    assert_eq!(asked(&sample), Ok(vec![A, D]));
}

#[test]
fn without_handoff_write_primary_still_asks_a_majority() {
    let mut sample = Sample::new();
    sample.layout.handoffs = None;
    sample.endpoints.routing.write = Write::Primary;
    assert_eq!(decision(&sample, &[(A, Found(1))]), Undecided);
}

#[test]
fn a_member_that_is_catching_up_votes_and_one_that_is_refilling_does_not() {
    let mut sample = Sample::new();
    sample.set_behind(&[A, B], Need::CatchUp);
    assert_eq!(asked(&sample), Ok(vec![A, B, C]));
    sample.set_behind(&[A, B], Need::Refill);
    assert_eq!(asked(&sample), Err(TooFewUp { up: 1, needed: 2 }));

    sample.endpoints.routing.write = Write::All;
    assert_eq!(decision(&sample, &[(C, Found(1))]), Respond(C));
}

#[test]
fn of_those_that_are_behind_only_a_sole_holder_reads_alone() {
    let mut sample = Sample::new();
    sample.set_behind(&[A, B], Need::CatchUp);
    let may_read = |ring: Ring| [A, B, C].map(|member| may_read_alone(&ring, 0, member));
    assert_eq!(may_read(sample.ring()), [false, false, true]);
    sample.endpoints.routing.write = Write::Primary;
    assert_eq!(may_read(sample.ring()), [true, false, true]);
}
