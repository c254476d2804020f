//! Sends a request to one member, and records what the result says of that member's health.

use super::exchange::Exchange;
use super::failure::Failure;
use super::guard_error::{failure_behind_guard, is_guard_error};
use super::request::{RoutedBy, build_request};
use super::retry;
use crate::proxy::message::{BodyReader, Cause, ProxyError};
use crate::proxy::upstream::{Pool, PooledConnection, Processed, SendError};
use http::Response;
use hyper::body::Incoming;
use std::rc::Rc;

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
            && let Some(replayed) = retry::begin_retry(exchange, &failure)
        {
            body = replayed;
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
