//! A failure to get a good response from one member, and what may be done about it.

use crate::proxy::message::{Cause, ProxyError};
use crate::proxy::upstream::SendError;
use h2::Reason;
use std::fmt::Display;

pub struct Failure {
    pub processed: Processed,
    pub retry: Retry,
    /// What the caller gets, unless a retry does better.
    pub error: ProxyError,
}

/// Whether a member acted on a request that failed.
#[derive(Clone, Copy, PartialEq)]
pub enum Processed {
    No,
    Maybe,
}

/// Which requests may be sent again after a failure.
#[derive(Clone, Copy, PartialEq)]
pub enum Retry {
    /// The member could not be reached, or turned the request away unread.
    Always,
    /// The connection broke.
    IfIdempotent,
    /// The member is there, but unwell. A write stays with it.
    IfRead,
    /// The member's node has gone silent.
    IfReadOutsideBudget,
    Never,
}

impl Failure {
    pub fn not_sent(member: &str, problem: impl Display) -> Self {
        Self {
            processed: Processed::No,
            retry: Retry::Always,
            error: ProxyError::new(Cause::NoLiveReplica, format!("{member}: {problem}")),
        }
    }

    /// The member got the request, or may have.
    pub fn of_member(member: &str, problem: impl Display, retry: Retry) -> Self {
        Self {
            processed: Processed::Maybe,
            retry,
            error: ProxyError::new(Cause::MemberFailed, format!("{member}: {problem}")),
        }
    }

    pub(super) fn of_send_error(member: &str, error: &SendError) -> Self {
        let of_member = |retry| Self::of_member(member, error, retry);
        match *error {
            SendError::NoRoom | SendError::NotSent(_) | SendError::Refused => {
                Self::not_sent(member, error)
            }
            SendError::NodeDead | SendError::ConnectionBroke(_) => of_member(Retry::IfIdempotent),
            SendError::BadMessage(_) => of_member(Retry::Never),
            SendError::SpeaksOnlyHttp1 | SendError::SpeaksOnlyHttp2 => of_member(Retry::Never),
            SendError::Reset(reason) => {
                let is_members_fault =
                    matches!(reason, Reason::INTERNAL_ERROR | Reason::ENHANCE_YOUR_CALM);
                let mut failure = of_member(if is_members_fault {
                    Retry::IfRead
                } else {
                    Retry::Never
                });
                failure.error.reset = Some(reason);
                failure
            }
        }
    }

    /// The key went to another member while this one had the request.
    pub(super) fn moved(member: &str, problem: impl Display) -> Self {
        let mut failure = Self::of_member(member, problem, Retry::IfIdempotent);
        failure.error.cause = Cause::Moved;
        failure
    }

    pub(super) fn silent_node(member: &str) -> Self {
        Self::of_member(member, SendError::NodeDead, Retry::IfReadOutsideBudget)
    }

    /// A member answered 421, which says that it did not act on the request.
    pub fn misdirected(member: &str) -> Self {
        let detail = format!("{member} answered 421, and no newer ring has come");
        Self {
            processed: Processed::No,
            retry: Retry::Always,
            error: ProxyError::new(Cause::Misdirected, detail),
        }
    }

    /// The same, from a guard that says that it is the one whose ring is older.
    pub fn ring_missing(member: &str) -> Self {
        let detail = format!("{member} answered 421, as its guard does not have this ring");
        Self {
            processed: Processed::No,
            retry: Retry::Always,
            error: ProxyError::new(Cause::RingMissing, detail),
        }
    }

    pub fn too_large_to_resend(member: &str) -> Self {
        let detail = format!("the body is too large to send again, to {member}");
        Self {
            processed: Processed::No,
            retry: Retry::Never,
            error: ProxyError::new(Cause::NoQuorum, detail),
        }
    }

    /// This sidecar lacks what it takes to send the request.
    pub(super) fn overloaded(detail: String) -> Self {
        Self {
            processed: Processed::No,
            retry: Retry::Never,
            error: ProxyError::new(Cause::Overloaded, detail),
        }
    }

    /// One that ends the request, such as its timeout.
    pub(super) fn terminal(error: ProxyError) -> Self {
        Self {
            processed: Processed::Maybe,
            retry: Retry::Never,
            error,
        }
    }

    pub fn without_retry(self) -> Self {
        Self {
            retry: Retry::Never,
            ..self
        }
    }
}
