//! The retry rules: whether a request that failed may be sent again. `route` decides which member
//! gets it next, and which of a member's responses count as failures.

use super::exchange::Exchange;
use super::failure::{Failure, Retry};
use crate::proxy::message::BodyReader;
use crate::proxy::upstream::{PooledConnection, SendError, Sharing};

/// One member may close one connection after another, as when it restarts its workers.
const MAX_ATTEMPTS_PER_MEMBER: usize = 3;

/// Begins another attempt, at any member, if one is both safe and within the budget. Returns the
/// body to send.
pub fn begin_retry(exchange: &Exchange, failure: &Failure) -> Option<BodyReader> {
    reserve(exchange, failure).then(|| exchange.body.reader())?
}

/// The same for an attempt that will begin later, and take the body then.
pub fn reserve(exchange: &Exchange, failure: &Failure) -> bool {
    exchange.remember_if_unsafe(failure);
    try_count(exchange, failure.retry)
}

/// Begins a second attempt of a read while the first is still open, if the budget allows.
pub fn begin_hedge(exchange: &Exchange) -> Option<BodyReader> {
    try_count(exchange, Retry::IfRead).then(|| exchange.body.reader())?
}

/// Counts a retry, and takes it from the budget, if it may be made.
fn try_count(exchange: &Exchange, retry: Retry) -> bool {
    let head = &exchange.head;
    let budget = &exchange.context.retry_budget;
    let may_retry = exchange.body.can_replay()
        && match retry {
            Retry::Always => true,
            Retry::IfIdempotent => head.is_idempotent() && budget.try_withdraw(),
            Retry::IfRead => head.is_read && budget.try_withdraw(),
            // A dead node does no work, so leaving it adds no load.
            Retry::IfReadOutsideBudget => head.is_read,
            Retry::Never => false,
        };
    if may_retry {
        exchange.count_retry();
    }
    may_retry
}

/// Whether an error is the connection's rather than the member's, so that a new one is worth a try.
pub(super) fn should_reconnect(
    error: &SendError,
    connection: &PooledConnection,
    attempts: usize,
) -> bool {
    if attempts >= MAX_ATTEMPTS_PER_MEMBER {
        return false;
    }
    match error {
        SendError::NotSent(_) | SendError::Refused => true,
        // A pooled connection that closes under a request says nothing about its member.
        SendError::ConnectionBroke(_) => connection.was_reused && !connection.detector.is_suspect(),
        _ => false,
    }
}

/// A member may take only so many streams on a connection, and turn the rest away. So the last
/// attempt goes alone, and fails only if the member takes none.
pub(super) fn sharing_after(failed_attempts: usize) -> Sharing {
    if failed_attempts + 1 < MAX_ATTEMPTS_PER_MEMBER {
        Sharing::Shared
    } else {
        Sharing::Exclusive
    }
}
