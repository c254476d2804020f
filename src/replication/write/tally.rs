//! Counts the answers to a write.

use super::action::{CopyId, Outcome};
use super::copies::SentCopies;
use super::recipients::Recipients;
use crate::ring::MemberId;

/// Each recipient must have been sent its copy.
pub struct Tally<'a> {
    pub recipients: &'a Recipients,
    pub copies: &'a SentCopies,
}

/// What the voters say. A quorum is named by the copy of its first member in the row.
pub enum Vote {
    Accepted(CopyId),
    Refused(CopyId),
    Undecided,
    NoQuorum,
}

/// How the write stands at the members at which it must succeed.
pub enum Required {
    Succeeded,
    Undecided,
    Failed,
}

impl Tally<'_> {
    pub fn vote(&self) -> Vote {
        let voters = &self.recipients.voters;
        let votes_for = |outcome| {
            let agrees = |&&voter: &&MemberId| self.outcome(voter) == outcome;
            voters.iter().filter(agrees).count()
        };

        let mut most_votes = 0;
        for &voter in voters.iter() {
            let outcome = self.outcome(voter);
            let vote = match (outcome, self.copies.of(voter)) {
                (Some(Outcome::Succeeded), Some(copy)) => Vote::Accepted(copy),
                (Some(Outcome::Refused(_)), Some(copy)) => Vote::Refused(copy),
                _ => continue,
            };
            most_votes = most_votes.max(votes_for(outcome));
            if most_votes >= self.recipients.needed {
                return vote;
            }
        }
        if most_votes + votes_for(None) >= self.recipients.needed {
            Vote::Undecided
        } else {
            Vote::NoQuorum
        }
    }

    pub fn required(&self) -> Required {
        let mut required = Required::Succeeded;
        for &member in &self.recipients.required {
            match self.outcome(member) {
                Some(Outcome::Succeeded) => {}
                Some(_) => return Required::Failed,
                None => required = Required::Undecided,
            }
        }
        required
    }

    pub fn was_misdirected(&self) -> bool {
        let mut members = self.recipients.all();
        members.any(|member| self.outcome(member).is_some_and(Outcome::is_421))
    }

    pub fn can_succeed_with(&self, is_selected: impl Fn(CopyId) -> bool) -> bool {
        let may_succeed = |&member: &MemberId| {
            matches!(self.outcome(member), None | Some(Outcome::Succeeded))
                && self.copies.of(member).is_some_and(&is_selected)
        };
        let voters = self.recipients.voters.iter().copied();
        voters.filter(may_succeed).count() >= self.recipients.needed
            && self.recipients.required.iter().all(may_succeed)
    }

    /// `None` while it is pending.
    pub fn outcome(&self, member: MemberId) -> Option<Outcome> {
        let copy = self.copies.of(member)?;
        let outcome = self.copies.get(copy).outcome?;
        if self.copies.may_have_been_dropped(copy) {
            return Some(Outcome::Failed);
        }
        Some(outcome)
    }
}
