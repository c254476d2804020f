//! Sends a request to one member, and records what the result says of that member's health.

use super::exchange::Exchange;
use super::failure::Failure;
use super::retry;
use crate::proxy::message::{BodyReader, Cause, ProxyError};
use crate::proxy::state::Snapshot;
use crate::proxy::upstream::{Peer, Pool, PooledConnection, Processed, SendError};
use crate::ring::headers::{
    RINGWAY_ERROR, RINGWAY_GUARD, RINGWAY_MEMBER, RINGWAY_PARTITION, RINGWAY_RING, RINGWAY_VERSION,
};
use http::{Request, Response, StatusCode};
use hyper::body::Incoming;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::timeout;

/// RFC 9110, 10.1.1: a member that does not know `Expect` never asks for the body.
const CONTINUE_TIMEOUT: Duration = Duration::from_secs(1);

/// What the router's `Ringway-` headers say. A guard adds none: it passes on those that it got.
#[derive(Clone, Copy)]
pub struct RoutedBy<'a> {
    pub snapshot: &'a Snapshot,
    pub partition: usize,
}

/// A response, and the connection that its body comes on. It is passed in a box, as each layer
/// that returns it would otherwise copy it.
pub struct UpstreamResponse {
    pub response: Response<Incoming>,
    pub connection: PooledConnection,
}

/// Sends the request, and again on a new connection where the retry rules allow. It has no timeout.
pub async fn send(
    exchange: &Exchange,
    pool: &Rc<Pool>,
    routed_by: Option<RoutedBy<'_>>,
    mut body: BodyReader,
) -> Result<Box<UpstreamResponse>, Failure> {
    let peer = &pool.peer;
    let mut attempts = 0;
    loop {
        attempts += 1;
        // The other idle connections may be as stale as one that has failed.
        let reused = if attempts == 1 {
            pool.reuse(exchange.head.version)
        } else {
            None
        };
        let mut connection = match reused {
            Some(connection) => connection,
            None => Box::pin(connect(exchange, pool)).await?,
        };

        let sending = connection.send(build_request(exchange, peer, routed_by, body));
        let error = match sending.await {
            Ok(response) if is_guard_error(&response) => {
                return Err(failure_behind_guard(exchange, peer, &response));
            }
            Ok(response) => {
                connection.record_response(response.status());
                return Ok(Box::new(UpstreamResponse {
                    response,
                    connection,
                }));
            }
            Err(error) => SendError::from(error),
        };

        if exchange.body.is_aborted() {
            let error = ProxyError::new(Cause::BadRequest, "the request's body broke off");
            return Err(Failure::maybe_processed(error));
        }
        if error.is_connection_error() {
            connection.remove_from_pool();
        }

        let failure = Failure::of_member(&peer.name, error.processed, &error);
        if retry::should_reconnect(&error, &connection, attempts)
            && let Some(replayed) = retry::body_for_retry(exchange, &failure)
        {
            body = replayed;
            exchange.count_retry();
        } else {
            peer.record_send_error(&error);
            return Err(failure);
        }
    }
}

async fn connect(exchange: &Exchange, pool: &Rc<Pool>) -> Result<PooledConnection, Failure> {
    pool.connect(exchange.head.version).await.map_err(|error| {
        pool.peer.record_connect_error(&error);
        Failure::of_member(
            &pool.peer.name,
            Processed::No,
            format_args!("cannot connect: {error}"),
        )
    })
}

fn build_request(
    exchange: &Exchange,
    peer: &Peer,
    routed_by: Option<RoutedBy<'_>>,
    body: BodyReader,
) -> Request<BodyReader> {
    let head = &exchange.head;
    let mut headers = head.headers_for_attempt();
    if let Some(RoutedBy {
        snapshot,
        partition,
    }) = routed_by
    {
        headers.insert(RINGWAY_RING, snapshot.id_header.clone());
        headers.insert(RINGWAY_VERSION, snapshot.version_header.clone());
        headers.insert(RINGWAY_PARTITION, partition.into());
        headers.insert(RINGWAY_MEMBER, peer.name_header.clone());
    }

    let mut request = Request::new(body);
    *request.method_mut() = head.method.clone();
    *request.uri_mut() = head.uri.clone();
    *request.version_mut() = head.version;
    *request.headers_mut() = headers;
    if exchange.body.is_streaming() && head.expects_continue() {
        delay_body_until_continue(&mut request);
    }
    request
}

/// hyper tells the caller to continue when the body is first read, so that must wait until the
/// member has said so.
fn delay_body_until_continue(request: &mut Request<BodyReader>) {
    let member_said_continue = Arc::new(Notify::new());
    let notifier = member_said_continue.clone();
    hyper::ext::on_informational(request, move |interim| {
        if interim.status() == StatusCode::CONTINUE {
            notifier.notify_one();
        }
    });
    request.body_mut().delay_until(async move {
        let _ = timeout(CONTINUE_TIMEOUT, member_said_continue.notified()).await;
    });
}

/// Whether the member's guard made this response, because its application gave none.
fn is_guard_error(response: &Response<Incoming>) -> bool {
    response.status().is_server_error() && response.headers().contains_key(RINGWAY_GUARD)
}

/// Treats a guard's report as if this sidecar had seen the application fail.
fn failure_behind_guard(
    exchange: &Exchange,
    peer: &Arc<Peer>,
    response: &Response<Incoming>,
) -> Failure {
    let header = response.headers().get(RINGWAY_ERROR);
    let cause = header
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default();
    if cause == Cause::Timeout.name() {
        return Failure::maybe_processed(exchange.timeout_error());
    }
    if cause != Cause::Moved.name() {
        peer.record_failure();
    }

    let was_never_sent =
        cause == Cause::NoLiveReplica.name() || cause == Cause::TooManyConnections.name();
    let processed = if was_never_sent {
        Processed::No
    } else {
        Processed::Maybe
    };
    Failure::of_member(
        &peer.name,
        processed,
        format_args!("its guard says {cause}"),
    )
}
