//! Sends a request to one member.

use super::exchange::Exchange;
use super::failure::Failure;
use super::guard_error::{failure_behind_guard, is_guard_error};
use super::request::build_request;
use super::target::Target;
use super::{retry, wait};
use crate::proxy::message::{BodyReader, Cause, IncomingBody, ProxyError};
use crate::proxy::upstream::{PooledConnection, SendError};
use http::Response;
use std::pin::pin;

/// A response, and the connection that its body comes on. It is passed in a box, as each layer
/// that returns it would otherwise copy it.
pub struct UpstreamResponse {
    pub response: Response<IncomingBody>,
    pub connection: PooledConnection,
}

/// Sends the request, and again on a new connection where the retry rules allow.
pub async fn send(
    exchange: &Exchange,
    target: &Target<'_>,
    mut body: BodyReader,
) -> Result<Box<UpstreamResponse>, Failure> {
    let peer = &target.pool.peer;
    let mut failed_attempts = 0;
    loop {
        // The other idle connections may be as stale as one that has failed.
        let reused = if failed_attempts == 0 {
            PooledConnection::reuse(target.pool, &exchange.protocol)
        } else {
            None
        };
        let mut connection = match reused {
            Some(connection) => connection,
            None => {
                let sharing = retry::sharing_after(failed_attempts);
                Box::pin(wait::for_connection(exchange, target, sharing)).await?
            }
        };

        let result = {
            let responding =
                pin!(connection.send(build_request(exchange, peer, target.routed_by, body)));
            wait::for_response(responding, exchange, target, &connection).await?
        };
        let error = match result {
            Ok(response) if is_guard_error(&response) => {
                return Err(Box::pin(failure_behind_guard(exchange, peer, response)).await);
            }
            Ok(mut response) => {
                peer.record_response();
                connection.record_response(&response);
                if exchange.body.is_fully_sent() {
                    connection.detach_body(&mut response);
                }
                return Ok(Box::new(UpstreamResponse {
                    response,
                    connection,
                }));
            }
            Err(error) => error,
        };

        if exchange.body.is_aborted() {
            let error = ProxyError::new(Cause::BadRequest, "the request's body broke off");
            return Err(Failure::terminal(error));
        }
        if error.is_connection_error() {
            connection.retire();
        }
        if let SendError::NodeDead = error {
            peer.record_silence();
        }

        let failure = Failure::of_send_error(&peer.name, &error);
        if let SendError::NoRoom = error {
            body = exchange.body.reader().ok_or(failure)?;
            continue;
        }
        failed_attempts += 1;
        if !retry::should_reconnect(&error, &connection, failed_attempts) {
            return Err(failure);
        }
        body = retry::begin_retry(exchange, &failure).ok_or(failure)?;
    }
}
