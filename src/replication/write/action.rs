//! What a write's driver is told to do, and what it reports back.

use crate::replication::status::Status;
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
    /// It never reached the member.
    Unreachable,
    /// It was not acted on, for a reason that another member would not mend.
    NotSent,
    /// There was no response, and the member may have acted.
    Failed,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("{up} replicas that can vote are up, and {needed} must answer")]
    TooFewUp { up: usize, needed: usize },
    #[error("{0}, which is copying the partition, is down")]
    NewcomerDown(String),
    #[error("{needed} must answer alike")]
    NoQuorum { needed: usize },
    #[error("a write must succeed at each newcomer too")]
    NewcomerFailed,
    #[error("the partition changed twice while this write was under way")]
    ChangedTwice,
    #[error("the write was refused, but another member has accepted it or still may")]
    RefusalInDoubt,
}
