//! The copies of a write that have been sent, and which of them still count.

use super::action::{Action, CopyId, Outcome, Role};
use crate::replication::voters::is_refilling;
use crate::ring::table::contains;
use crate::ring::{MemberId, Ring};

/// A write's copies, over all the rings that it has been routed by.
pub struct SentCopies {
    pub ring: Ring,
    pub partition: usize,
    earlier_rings: Vec<Ring>,
    sent: Vec<SentCopy>,
}

pub struct SentCopy {
    /// How many rings the write had been routed by before this copy's.
    round: usize,
    /// Under the ring of its round.
    member: MemberId,
    hold: HoldState,
    pub outcome: Option<Outcome>,
}

#[derive(Clone, Copy, PartialEq)]
enum HoldState {
    /// It was never held, or has been released.
    Free,
    Held,
    /// It was broken off or withdrawn, and no longer stands for its member.
    Cut,
}

impl SentCopies {
    pub fn new(ring: &Ring, partition: usize) -> Self {
        Self {
            ring: ring.clone(),
            partition,
            earlier_rings: Vec::new(),
            sent: Vec::new(),
        }
    }

    pub fn begin_round(&mut self, ring: &Ring, partition: usize) {
        let earlier = std::mem::replace(&mut self.ring, ring.clone());
        self.earlier_rings.push(earlier);
        self.partition = partition;
    }

    pub fn send(&mut self, member: MemberId, role: Role) -> Action {
        let copy = self.sent.len();
        self.sent.push(SentCopy {
            round: self.earlier_rings.len(),
            member,
            hold: match role {
                Role::Voter => HoldState::Free,
                Role::Follower => HoldState::Held,
            },
            outcome: None,
        });
        Action::Send { copy, member, role }
    }

    pub fn get(&self, copy: CopyId) -> &SentCopy {
        &self.sent[copy]
    }

    pub fn record(&mut self, copy: CopyId, outcome: Outcome) {
        self.sent[copy].outcome = Some(outcome);
    }

    /// For a copy that its member has not acted on, so that the member is sent another.
    pub fn withdraw(&mut self, copy: CopyId) {
        self.sent[copy].hold = HoldState::Cut;
    }

    pub fn any(&self, condition: impl Fn(&SentCopy) -> bool) -> bool {
        self.sent.iter().any(condition)
    }

    pub fn release_held(&mut self) -> Option<Action> {
        self.end_hold(HoldState::Free, |_| true)
            .map(Action::Release)
    }

    pub fn cut_held(&mut self) -> Option<Action> {
        self.end_hold(HoldState::Cut, |_| true).map(Action::Cut)
    }

    /// A guard lets in no write under a newer ring while a held one is open. And a follower that
    /// the write has failed over to must now judge it.
    pub fn cut_outdated(&mut self, voters: &[MemberId]) -> Option<Action> {
        let round = self.earlier_rings.len();
        let is_outdated = |sent: &SentCopy| sent.round < round || contains(voters, sent.member);
        self.end_hold(HoldState::Cut, is_outdated).map(Action::Cut)
    }

    /// Ends the hold of the first held copy that is selected.
    fn end_hold(
        &mut self,
        end: HoldState,
        is_selected: impl Fn(&SentCopy) -> bool,
    ) -> Option<CopyId> {
        let mut copies = self.sent.iter();
        let copy = copies.position(|sent| sent.hold == HoldState::Held && is_selected(sent))?;
        self.sent[copy].hold = end;
        Some(copy)
    }

    /// The copy that stands for a member of the present ring. With none, it is to be sent one.
    pub fn of(&self, member: MemberId) -> Option<CopyId> {
        let mut newest_first = (0..self.sent.len()).rev();
        newest_first.find(|&copy| self.stands_for(copy, member))
    }

    fn stands_for(&self, copy: CopyId, member: MemberId) -> bool {
        let sent = &self.sent[copy];
        if sent.hold == HoldState::Cut {
            return false;
        }
        let Some(its_ring) = self.earlier_rings.get(sent.round) else {
            return sent.member == member;
        };
        let layout = &self.ring.layout;
        let may_be_lost = is_refilling(&self.ring, self.partition, member)
            && layout.has_changed_since(self.partition, its_ring.version());
        is_same_pod(its_ring, sent.member, &self.ring, member)
            && sent.may_have_been_processed()
            && !may_be_lost
    }

    /// Whether the member may since have been told to drop the partition, and been given it again.
    /// Such a copy does not count. The member may still have it, so it is not asked to vote again.
    pub fn may_have_been_dropped(&self, copy: CopyId) -> bool {
        let layout = &self.ring.layout;
        let its_ring = self.earlier_rings.get(self.sent[copy].round);
        its_ring.is_some_and(|ring| !layout.keeps_writes_from(self.partition, ring.version()))
    }
}

impl SentCopy {
    pub fn is_pending(&self) -> bool {
        self.outcome.is_none() && self.hold != HoldState::Cut
    }

    pub fn may_have_been_processed(&self) -> bool {
        matches!(self.outcome, Some(Outcome::Refused(_))) || self.may_have_been_applied()
    }

    pub fn may_have_been_applied(&self) -> bool {
        match self.outcome {
            Some(Outcome::Succeeded) => true,
            None | Some(Outcome::Failed) => self.hold == HoldState::Free,
            Some(_) => false,
        }
    }
}

/// Names and addresses are both reused, so this compares the pods' instances too.
fn is_same_pod(ring: &Ring, member: MemberId, other_ring: &Ring, other: MemberId) -> bool {
    let endpoint = ring.endpoints.member(ring.layout.name_of(member));
    let other = other_ring
        .endpoints
        .member(other_ring.layout.name_of(other));
    endpoint.zip(other).is_some_and(|(one, other)| {
        one.name == other.name && one.address == other.address && one.instance == other.instance
    })
}
