//! What a write's driver is told to do, and what it reports back.

use crate::replication::status::Status;
use crate::replication::voters::TooFewUp;
use crate::ring::MemberId;

/// A write's copies are numbered from 0, in the order in which they are sent.
pub type CopyId = usize;

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Send a copy under the ring that the write was given last, and record its outcome.
    Send {
        copy: CopyId,
        member: MemberId,
        role: Role,
    },
    /// Let a held copy complete.
    Release(CopyId),
    /// Break a held copy off. Its outcome need not be recorded.
    Cut(CopyId),
    /// Give the caller this copy's response. It comes at most once, and so does `Fail`.
    Respond(CopyId),
    Fail(Error),
    /// There is nothing to do until then.
    Wait(Awaited),
    Finish,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// Its answer counts toward accepting the write.
    Voter,
    /// It is marked `incoming`, and must not complete until it is released.
    Follower,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Awaited {
    Outcome,
    /// A newer ring, or word that none will come.
    Ring,
    OutcomeOrRing,
}

/// How a copy ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Succeeded,
    /// Any other response. Two agree if their statuses are equal.
    Refused(Status),
    /// The member answered 421, and did not act.
    Misdirected,
    /// The same, from a guard that lacks this ring. It may take the copy later.
    RingMissing,
    /// It never reached the member.
    Unreachable,
    /// It was not acted on, for a reason that another member would not mend.
    NotSent,
    /// There was no response, and the member may have acted.
    Failed,
}

impl Outcome {
    pub(super) fn is_421(self) -> bool {
        matches!(self, Self::Misdirected | Self::RingMissing)
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    TooFewUp(#[from] TooFewUp),
    #[error("{0}, which is copying the partition, is down")]
    RequiredMemberDown(String),
    #[error("{needed} must answer alike")]
    NoQuorum { needed: usize },
    #[error("the write did not succeed at a newcomer, or at a refilling member that it needs")]
    NewcomerFailed,
    #[error("the partition changed twice while this write was under way")]
    ChangedTwice,
    #[error("the write was refused, but another member has accepted it or still may")]
    RefusalInDoubt,
}
