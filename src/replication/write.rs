//! A write that several members must take, as a state machine.
//!
//! Its driver does what [`ReplicatedWrite::next_action`] says until that is to wait, and then
//! reports what happened. At the request's timeout the driver cuts the held copies, and stops.

mod action;
mod copies;
mod recipients;
mod tally;

pub use action::{Action, Awaited, CopyId, Error, Outcome, Role};

use crate::ring::routing::Write;
use crate::ring::table::contains;
use crate::ring::{MemberId, Ring, Row};
use copies::{SentCopies, SentCopy};
use recipients::Recipients;
use tally::{Required, Tally, Vote};

pub struct ReplicatedWrite {
    phase: Phase,
    copies: SentCopies,
    recipients: Recipients,
    passed_over: Row,
    /// Under `write: Primary`, those that it has failed over from under the present ring.
    unreachable: Row,
    /// Whether a refusal promises that nobody has the write, as it does under `write: Primary`.
    /// Under a quorum, a minority may always have it.
    refusal_must_be_sure: bool,
    expects_newer_ring: bool,
}

enum Phase {
    Voting,
    /// It has failed so under the present ring, and a 421 says that there is a newer one.
    Misdirected(Error),
    /// The caller has been told of its success. Members that answered 421 have yet to get it.
    Acknowledged,
    /// The caller has been told of a refusal or an error.
    Unsuccessful,
}

impl ReplicatedWrite {
    /// `passed_over` are those of the row that are thought to be out of reach.
    pub fn new(ring: &Ring, partition: usize, passed_over: &[MemberId]) -> Self {
        Self {
            phase: Phase::Voting,
            copies: SentCopies::new(ring, partition),
            recipients: Recipients::of(ring, partition, passed_over, &[]),
            passed_over: Row::from(passed_over),
            unreachable: Row::default(),
            refusal_must_be_sure: ring.write_of(partition) == Write::Primary,
            expects_newer_ring: true,
        }
    }

    pub fn next_action(&mut self) -> Action {
        match &self.phase {
            Phase::Voting => self.seek_quorum(),
            Phase::Misdirected(error) if !self.expects_newer_ring => self.fail(error.clone()),
            Phase::Misdirected(_) => self
                .copies
                .cut_held()
                .unwrap_or(Action::Wait(Awaited::Ring)),
            Phase::Acknowledged => self.reach_the_rest(),
            Phase::Unsuccessful => self
                .copies
                .cut_held()
                .unwrap_or_else(|| self.wait_or_finish()),
        }
    }

    pub fn record(&mut self, copy: CopyId, outcome: Outcome) {
        self.copies.record(copy, outcome);
    }

    /// Ends a wait for a ring. The ring must differ from the last, or the same 421s come again.
    pub fn use_ring(&mut self, ring: &Ring, partition: usize, passed_over: &[MemberId]) {
        if !self.can_use(ring) {
            return self.give_up_on_ring();
        }
        self.copies.begin_round(ring, partition);
        self.recipients = Recipients::of(ring, partition, passed_over, &[]);
        self.passed_over = Row::from(passed_over);
        self.unreachable.clear();
        self.refusal_must_be_sure |= ring.write_of(partition) == Write::Primary;
        if let Phase::Misdirected(_) = self.phase {
            self.phase = Phase::Voting;
        }
    }

    /// Under another id or an older version, nothing says what has become of the earlier copies.
    pub fn can_use(&self, ring: &Ring) -> bool {
        let used = &self.copies.ring;
        ring.layout.id == used.layout.id && ring.version() >= used.version()
    }

    /// Ends a wait for a ring that has not come.
    pub fn give_up_on_ring(&mut self) {
        self.expects_newer_ring = false;
    }

    /// If not, an error may promise the caller that no member has acted.
    pub fn may_have_been_processed(&self) -> bool {
        self.copies.any(SentCopy::may_have_been_processed)
    }

    /// The copies that stand for the members of the present ring.
    pub fn current_copies(&self) -> impl Iterator<Item = CopyId> {
        let members = self.recipients.all();
        members.filter_map(|member| self.copies.of(member))
    }

    /// The copies of an acknowledged write that were answered with 421, and have no successor yet.
    pub fn copies_to_resend(&self) -> impl Iterator<Item = CopyId> {
        self.current_copies().filter(|&copy| {
            matches!(self.phase, Phase::Acknowledged)
                && self.copies.get(copy).outcome.is_some_and(Outcome::is_421)
        })
    }

    /// Whether one of those waits for its guard's ring, so that no newer one need come here.
    pub fn waits_for_a_guard(&self) -> bool {
        self.copy_ahead_of_its_guard().is_some()
    }

    /// Has such copies sent again under the same ring. The driver chooses when.
    pub fn resend_to_guards(&mut self) {
        while let Some(copy) = self.copy_ahead_of_its_guard() {
            self.copies.withdraw(copy);
        }
    }

    /// Whether the selected copies would be enough, were they all to succeed.
    pub fn can_succeed_with(&self, is_selected: impl Fn(CopyId) -> bool) -> bool {
        self.tally().can_succeed_with(is_selected)
    }

    fn seek_quorum(&mut self) -> Action {
        if let Some(cut) = self.copies.cut_outdated(&self.recipients.voters) {
            return cut;
        }
        if let Err(error) = self.recipients.check(&self.copies.ring) {
            return self.fail(error);
        }
        if let Some(member) = self.member_without_copy() {
            let is_voter = contains(&self.recipients.voters, member);
            let role = if is_voter {
                Role::Voter
            } else {
                Role::Follower
            };
            return self.copies.send(member, role);
        }
        match self.tally().vote() {
            Vote::Accepted(copy) => self.complete(copy),
            Vote::Refused(copy) => self.refuse(copy),
            Vote::Undecided => self.wait_or_finish(),
            Vote::NoQuorum => self.fail_over().unwrap_or_else(|| {
                let needed = self.recipients.needed;
                self.retry_or_fail(Error::NoQuorum { needed })
            }),
        }
    }

    fn complete(&mut self, accepted: CopyId) -> Action {
        self.refusal_must_be_sure = true;
        if let Some(release) = self.copies.release_held() {
            return release;
        }
        match self.tally().required() {
            Required::Succeeded => {
                self.phase = Phase::Acknowledged;
                Action::Respond(accepted)
            }
            Required::Undecided => self.wait_or_finish(),
            Required::Failed => self.retry_or_fail(Error::NewcomerFailed),
        }
    }

    fn refuse(&mut self, refused: CopyId) -> Action {
        if self.refusal_must_be_sure && self.copies.any(SentCopy::may_have_been_applied) {
            return self.fail(Error::RefusalInDoubt);
        }
        self.phase = Phase::Unsuccessful;
        Action::Respond(refused)
    }

    /// Under `write: Primary`, turns to the next replica if the write never reached this one.
    fn fail_over(&mut self) -> Option<Action> {
        let SentCopies {
            ring, partition, ..
        } = &self.copies;
        let voter = *self.recipients.voters.first()?;
        let was_unreachable = self.tally().outcome(voter) == Some(Outcome::Unreachable);
        if ring.write_of(*partition) != Write::Primary || !was_unreachable {
            return None;
        }
        self.unreachable.push(voter);
        let next = Recipients::of(ring, *partition, &self.passed_over, &self.unreachable);
        if next.voters.is_empty() {
            return None;
        }
        self.recipients = next;
        Some(self.seek_quorum())
    }

    fn retry_or_fail(&mut self, error: Error) -> Action {
        if self.tally().was_misdirected() {
            self.phase = Phase::Misdirected(error);
            return self.next_action();
        }
        let may_have_been_dropped = |copy| self.copies.may_have_been_dropped(copy);
        if self.current_copies().any(may_have_been_dropped) {
            return self.fail(Error::ChangedTwice);
        }
        self.fail(error)
    }

    fn fail(&mut self, error: Error) -> Action {
        self.phase = Phase::Unsuccessful;
        Action::Fail(error)
    }

    /// Every late copy is a follower's. Its answer decides nothing, and a precondition could only
    /// make its member refuse what the others have.
    fn reach_the_rest(&mut self) -> Action {
        if let Some(release) = self.copies.release_held() {
            return release;
        }
        // A member that has lost the partition and gained it again may have copied it from one that
        // answered 421.
        let may_lack_it = |&member: &MemberId| {
            let copy = self.copies.of(member);
            copy.is_none_or(|copy| self.copies.may_have_been_dropped(copy))
        };
        let next = self.recipients.all().find(may_lack_it);
        match next {
            Some(member) => self.copies.send(member, Role::Follower),
            None => self.wait_or_finish(),
        }
    }

    fn wait_or_finish(&self) -> Action {
        let is_pending = self.copies.any(SentCopy::is_pending);
        let may_resend = self.expects_newer_ring && !matches!(self.phase, Phase::Unsuccessful);
        match (is_pending, may_resend && self.tally().was_misdirected()) {
            (true, true) => Action::Wait(Awaited::OutcomeOrRing),
            (true, false) => Action::Wait(Awaited::Outcome),
            (false, true) => Action::Wait(Awaited::Ring),
            (false, false) => Action::Finish,
        }
    }

    fn copy_ahead_of_its_guard(&self) -> Option<CopyId> {
        if !self.expects_newer_ring {
            return None;
        }
        let is_ahead = |&copy: &CopyId| self.copies.get(copy).outcome == Some(Outcome::RingMissing);
        self.copies_to_resend().find(is_ahead)
    }

    fn member_without_copy(&self) -> Option<MemberId> {
        let mut members = self.recipients.all();
        members.find(|&member| self.copies.of(member).is_none())
    }

    fn tally(&self) -> Tally<'_> {
        Tally {
            recipients: &self.recipients,
            copies: &self.copies,
        }
    }
}

#[cfg(test)]
mod tests;
