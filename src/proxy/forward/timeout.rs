//! Decides when to stop waiting for a member's response.

use super::attempt::{UpstreamResponse, send};
use super::exchange::Exchange;
use super::expiry::Expiry;
use super::failure::Failure;
use super::request::RoutedBy;
use super::retry;
use crate::proxy::message::{BodyReader, ProxyError};
use crate::proxy::upstream::{Pool, Processed};
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;
use tokio::time::{sleep, sleep_until};

/// Nearly every response comes sooner than this, and its request pays for one pooled timer only.
const START_WATCHING_AFTER: Duration = Duration::from_secs(1);
const NODE_POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Like [`send`], but it gives up at the deadline, when the request has expired, or when the
/// member's node has died.
pub async fn send_with_timeout(
    exchange: &Exchange,
    pool: &Rc<Pool>,
    routed_by: Option<RoutedBy<'_>>,
    body: BodyReader,
    expiry: &Expiry,
) -> Result<Box<UpstreamResponse>, Failure> {
    let mut sending = pin!(send(exchange, pool, routed_by, body));
    let watch_from = exchange.started_at + exchange.timeout.min(START_WATCHING_AFTER);
    tokio::select! {
        biased;
        result = &mut sending => return result,
        () = exchange.context.timers.sleep_until(watch_from) => {}
    }
    tokio::select! {
        biased;
        result = sending => result,
        error = Box::pin(watch(exchange, pool, expiry)) => Err(Failure::maybe_processed(error)),
    }
}

async fn watch(exchange: &Exchange, pool: &Pool, expiry: &Expiry) -> ProxyError {
    tokio::select! {
        error = timed_out(exchange, pool) => error,
        error = expired(exchange, expiry) => error,
        error = node_died(exchange, pool) => error,
    }
}

async fn timed_out(exchange: &Exchange, pool: &Pool) -> ProxyError {
    // An upload's progress moves the deadline.
    while !exchange.is_past_deadline() {
        sleep_until(exchange.deadline()).await;
    }
    // Waiting for the caller's next bytes is no fault of the member's.
    if !exchange.body.is_streaming() {
        pool.peer.record_failure();
    }
    exchange.timeout_error()
}

/// A move ends an upload. A request that was sent whole may finish, unless a guard cancels it.
async fn expired(exchange: &Exchange, expiry: &Expiry) -> ProxyError {
    let error = expiry.clone().expired(exchange.context.clone()).await;
    if exchange.body.is_streaming() || expiry.check_not_cancelled().is_err() {
        return error;
    }
    std::future::pending().await
}

/// Only a request that another member can take gains by giving up early.
async fn node_died(exchange: &Exchange, pool: &Pool) -> ProxyError {
    loop {
        if pool.is_node_dead().await && retry::is_repeatable(exchange) {
            let problem = "it has stopped answering";
            return Failure::of_member(&pool.peer.name, Processed::Maybe, problem).error;
        }
        sleep(NODE_POLL_INTERVAL).await;
    }
}
