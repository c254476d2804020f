//! A failure to get a response from one member.

use crate::proxy::message::{Cause, ProxyError};
use crate::proxy::upstream::Processed;
use std::fmt::Display;

pub struct Failure {
    pub processed: Processed,
    /// What the caller gets, unless a retry does better.
    pub error: ProxyError,
}

impl Failure {
    /// A member could not be reached, or broke off.
    pub fn of_member(member: &str, processed: Processed, problem: impl Display) -> Self {
        let cause = match processed {
            Processed::No => Cause::NoLiveReplica,
            Processed::Maybe => Cause::MemberFailed,
        };
        Self {
            processed,
            error: ProxyError::new(cause, format!("{member}: {problem}")),
        }
    }

    /// A member answered 421, which says that it did not act on the request.
    pub fn misdirected(member: &str) -> Self {
        let detail = format!("{member} answered 421, and no newer ring has come");
        Self {
            processed: Processed::No,
            error: ProxyError::new(Cause::Misdirected, detail),
        }
    }

    pub fn maybe_processed(error: ProxyError) -> Self {
        Self {
            processed: Processed::Maybe,
            error,
        }
    }
}
