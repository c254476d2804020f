//! Decides when to stop waiting for a connection to a member, or for its response.

use super::exchange::Exchange;
use super::expiry::Expiry;
use super::failure::Failure;
use super::target::Target;
use crate::proxy::message::Cause;
use crate::proxy::upstream::{
    Peer, PendingConnection, PooledConnection, RequestClass, Sharing, is_local_shortage,
};
use std::future::pending;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// Nearly every response comes sooner than this, and its request pays for one pooled timer only.
const START_WATCHING_AFTER: Duration = Duration::from_secs(1);
/// An owner's last responses may be on their way when its successor is named.
const LAST_RESPONSE_WAIT: Duration = Duration::from_secs(1);

pub async fn for_connection(
    exchange: &Exchange,
    target: &Target<'_>,
    sharing: Sharing,
) -> Result<PooledConnection, Failure> {
    tokio::select! {
        biased;
        connected = connect(exchange, target, sharing) => connected,
        () = owner_replaced(exchange, target) => {
            Err(Failure::not_sent(&target.pool.peer.name, "it is no longer the owner"))
        }
        failure = read_left_early(exchange, target) => Err(failure),
        failure = timed_out_or_expired(exchange, target) => {
            // A gRPC client expects its own deadline to be reported as such.
            if failure.error.cause != Cause::Timeout || exchange.grpc_deadline().is_some() {
                return Err(failure);
            }
            let problem = format!("no connection within {:?}", exchange.timeout());
            Err(Failure::not_sent(&target.pool.peer.name, problem).without_retry())
        }
    }
}

/// A write tries again while its member is only busy.
async fn connect(
    exchange: &Exchange,
    target: &Target<'_>,
    sharing: Sharing,
) -> Result<PooledConnection, Failure> {
    let peer = &target.pool.peer;
    loop {
        let start = peer.connect_start();
        tokio::select! {
            biased;
            connected = PendingConnection::new(target.pool, &exchange.protocol, sharing) => {
                return connected.map_err(|error| connect_failed(peer, &error));
            }
            () = connect_timed_out(target) => peer.record_connect_timeout(start),
        }
        let is_out_of_reach = target.pool.is_closed() || peer.is_passed_over(RequestClass::Write);
        if exchange.head.is_read || is_out_of_reach {
            return Err(Failure::not_sent(&peer.name, "cannot connect: timed out"));
        }
        if let Some(freed) = PooledConnection::reuse(target.pool, &exchange.protocol) {
            return Ok(freed);
        }
    }
}

fn connect_failed(peer: &Arc<Peer>, error: &io::Error) -> Failure {
    if is_local_shortage(error) {
        let member = &peer.name;
        return Failure::overloaded(format!("cannot open a connection to {member}: {error}"));
    }
    peer.record_unreachable();
    Failure::not_sent(&peer.name, format_args!("cannot connect: {error}"))
}

/// With no other member to try, a request waits on, for as long as its member is up. That one's
/// backlog may only be full.
async fn connect_timed_out(target: &Target<'_>) {
    loop {
        sleep(target.pool.peer.connector.timeout).await;
        if (target.has_alternative)() || target.pool.is_closed() {
            return;
        }
    }
}

/// A read whose timeout is short keeps half of it for another member.
async fn read_left_early(exchange: &Exchange, target: &Target<'_>) -> Failure {
    let time_left = exchange
        .deadline()
        .saturating_duration_since(Instant::now());
    sleep(time_left / 2).await;
    if exchange.head.is_read && !exchange.head.offers_upgrade && (target.has_alternative)() {
        return Failure::not_sent(
            &target.pool.peer.name,
            "no connection in half of the timeout",
        );
    }
    pending().await
}

pub async fn for_response<T>(
    mut responding: Pin<&mut impl Future<Output = T>>,
    exchange: &Exchange,
    target: &Target<'_>,
    connection: &PooledConnection,
) -> Result<T, Failure> {
    let watch_from = exchange.started_at + exchange.timeout().min(START_WATCHING_AFTER);
    tokio::select! {
        biased;
        result = &mut responding => return Ok(result),
        () = exchange.context.timers.sleep_until(watch_from) => {}
    }
    tokio::select! {
        biased;
        result = responding => Ok(result),
        failure = Box::pin(watch(exchange, target, connection)) => Err(failure),
    }
}

async fn watch(exchange: &Exchange, target: &Target<'_>, connection: &PooledConnection) -> Failure {
    tokio::select! {
        failure = timed_out_or_expired(exchange, target) => failure,
        failure = left_silent_node(exchange, target, connection) => failure,
        failure = left_old_owner(exchange, target) => failure,
        never = connection.detector.watch() => match never {},
    }
}

async fn timed_out_or_expired(exchange: &Exchange, target: &Target<'_>) -> Failure {
    let Some(expiry) = target.expiry else {
        return pending().await;
    };
    tokio::select! {
        failure = timed_out(exchange) => failure,
        failure = expired(exchange, expiry) => failure,
    }
}

async fn timed_out(exchange: &Exchange) -> Failure {
    exchange.wait_for_deadline().await;
    Failure::terminal(exchange.timeout_error())
}

/// A move ends an upload. A request that was sent whole may finish, unless a guard cancels it.
async fn expired(exchange: &Exchange, expiry: &Expiry) -> Failure {
    let error = expiry.expired(&exchange.context).await;
    if exchange.body.is_streaming() || expiry.check_not_cancelled().is_err() {
        return Failure::terminal(error);
    }
    pending().await
}

/// Only a read leaves early. Anything else waits until the connection is known to be dead.
async fn left_silent_node(
    exchange: &Exchange,
    target: &Target<'_>,
    connection: &PooledConnection,
) -> Failure {
    connection.wait_for_silence().await;
    if exchange.head.is_read && exchange.body.can_replay() && (target.has_alternative)() {
        return Failure::silent_node(&target.pool.peer.name);
    }
    pending().await
}

/// A guard that is stopped takes connections, and never answers.
async fn left_old_owner(exchange: &Exchange, target: &Target<'_>) -> Failure {
    owner_replaced(exchange, target).await;
    sleep(LAST_RESPONSE_WAIT).await;
    Failure::moved(&target.pool.peer.name, "it is no longer the owner")
}

async fn owner_replaced(exchange: &Exchange, target: &Target<'_>) {
    match target.expiry {
        Some(expiry) => expiry.replaced(&exchange.context).await,
        None => pending().await,
    }
}
