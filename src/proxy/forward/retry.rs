//! The retry rules: whether a request that failed may be sent again. `route::failover` decides
//! which member gets it next, and which of a member's responses count as failures.

use super::exchange::Exchange;
use super::failure::Failure;
use crate::proxy::message::BodyReader;
use crate::proxy::upstream::{PooledConnection, Processed, SendError};

/// One member may close one connection after another, as when it restarts its workers.
const MAX_ATTEMPTS_PER_MEMBER: usize = 3;

/// Begins another attempt, at any member, if one is both safe and within the budget. Returns the
/// body to send.
pub fn begin_retry(exchange: &Exchange, failure: &Failure) -> Option<BodyReader> {
    exchange.remember_if_unsafe(failure);
    let may_retry = match failure.processed {
        Processed::No => true,
        Processed::Maybe => is_repeatable(exchange) && exchange.context.retry_budget.try_withdraw(),
    };
    if !may_retry {
        return None;
    }
    let body = exchange.body.reader()?;
    exchange.count_retry();
    Some(body)
}

/// Whether the request can be sent again even though a member may have acted on it.
pub(super) fn is_repeatable(exchange: &Exchange) -> bool {
    exchange.head.method.is_idempotent() && exchange.body.can_replay()
}

/// Whether an error is the connection's rather than the member's, so that a new one is worth a try.
pub(super) fn should_reconnect(
    error: &SendError,
    connection: &PooledConnection,
    attempts: usize,
) -> bool {
    if error.is_request_error() || attempts >= MAX_ATTEMPTS_PER_MEMBER {
        return false;
    }
    // A pooled connection that closes under a request says nothing about its member.
    let connection_was_stale =
        connection.was_reused() && error.is_connection_error() && !error.is_ping_timeout();
    error.processed == Processed::No || connection_was_stale
}
