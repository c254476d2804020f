//! Counts the answers to a replicated write.

use super::member_write::MemberWrite;
use crate::proxy::message::{Cause, ProxyError};

/// Who must agree, under one version of the ring. Each is an index into the member writes.
pub struct Quorum {
    /// The partition's current members, in the row's order.
    pub voters: Vec<usize>,
    /// How many voters must answer alike.
    pub needed: usize,
    /// The members that gain the partition in a hand-off. All of them must succeed.
    pub newcomers: Vec<usize>,
}

pub enum Tally {
    /// The caller gets the response of this member write.
    Reached(usize),
    Unreachable,
    Undecided,
}

impl Quorum {
    pub fn participants(&self) -> impl Iterator<Item = usize> {
        self.voters.iter().chain(&self.newcomers).copied()
    }

    pub fn tally(&self, writes: &[MemberWrite]) -> Tally {
        let support = |voter: usize| self.votes_alike(voter, writes);

        if let Some(&winner) = self
            .voters
            .iter()
            .find(|&&voter| support(voter) >= self.needed)
        {
            // An error response acknowledges nothing, so it need not wait for the newcomers.
            if writes[winner].is_unsuccessful() {
                return Tally::Reached(winner);
            }
            if self
                .newcomers
                .iter()
                .all(|&newcomer| writes[newcomer].has_succeeded())
            {
                return Tally::Reached(winner);
            }
            if self.has_newcomer_failed(writes) {
                return Tally::Unreachable;
            }
        }

        let pending = self
            .voters
            .iter()
            .filter(|&&voter| writes[voter].is_pending())
            .count();
        let best_support = self
            .voters
            .iter()
            .map(|&voter| support(voter))
            .max()
            .unwrap_or(0);
        if best_support + pending < self.needed {
            Tally::Unreachable
        } else {
            Tally::Undecided
        }
    }

    /// The error for a quorum that cannot be reached, with what each member answered.
    pub fn error(&self, writes: &[MemberWrite]) -> ProxyError {
        let answers: Vec<String> = self
            .participants()
            .map(|index| writes[index].describe())
            .collect();
        let answers = answers.join("; ");
        if self.has_newcomer_failed(writes) {
            let detail = format!("a write must succeed at each newcomer too: {answers}");
            write_error(Cause::NewcomerFailed, detail, writes)
        } else {
            let detail = format!("{} must answer alike: {answers}", self.needed);
            write_error(Cause::NoQuorum, detail, writes)
        }
    }

    /// How many voters have answered as `voter` has, itself included.
    fn votes_alike(&self, voter: usize, writes: &[MemberWrite]) -> usize {
        let Some(class) = writes[voter].response_class() else {
            return 0;
        };
        self.voters
            .iter()
            .filter(|&&other| writes[other].response_class() == Some(class))
            .count()
    }

    fn has_newcomer_failed(&self, writes: &[MemberWrite]) -> bool {
        self.newcomers
            .iter()
            .any(|&newcomer| writes[newcomer].is_unsuccessful())
    }
}

/// An error with `cause`, unless no member can have the write. A 503 then tells the caller so.
pub fn write_error(cause: Cause, detail: String, writes: &[MemberWrite]) -> ProxyError {
    if writes.iter().any(MemberWrite::may_have_been_processed) {
        ProxyError::new(cause, detail)
    } else {
        ProxyError::new(Cause::NoLiveReplica, detail)
    }
}
