//! The errors that a member's guard sends when its application gives no response.

use super::exchange::Exchange;
use super::failure::Failure;
use crate::proxy::message::Cause;
use crate::proxy::upstream::{Peer, Processed};
use crate::ring::headers::{RINGWAY_ERROR, RINGWAY_GUARD};
use http::Response;
use hyper::body::Incoming;
use std::sync::Arc;

pub fn is_guard_error(response: &Response<Incoming>) -> bool {
    response.status().is_server_error() && response.headers().contains_key(RINGWAY_GUARD)
}

/// Treats a guard's report as if this sidecar had seen the application fail.
pub fn failure_behind_guard(
    exchange: &Exchange,
    peer: &Arc<Peer>,
    response: &Response<Incoming>,
) -> Failure {
    let header = response.headers().get(RINGWAY_ERROR);
    let name = header
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default();
    let says = |cause: Cause| cause.name() == name;

    if says(Cause::Timeout) {
        return Failure::maybe_processed(exchange.timeout_error());
    }
    if !says(Cause::Moved) {
        peer.record_failure();
    }
    let processed = if says(Cause::NoLiveReplica) || says(Cause::TooManyConnections) {
        Processed::No
    } else {
        Processed::Maybe
    };
    Failure::of_member(&peer.name, processed, format_args!("its guard says {name}"))
}
