//! The errors that a member's guard sends when its application gives no response.

use super::exchange::Exchange;
use super::failure::{Failure, Retry};
use crate::headers::{RINGWAY_ERROR, RINGWAY_GUARD};
use crate::proxy::message::{Cause, IncomingBody};
use crate::proxy::upstream::Peer;
use http::Response;
use http_body_util::{BodyExt, Limited};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::timeout;

const MAX_TEXT_BYTES: usize = 1 << 10;
/// A guard sends its text with its headers.
const TEXT_TIMEOUT: Duration = Duration::from_millis(100);

pub fn is_guard_error<B>(response: &Response<B>) -> bool {
    response.status().is_server_error() && response.headers().contains_key(RINGWAY_GUARD)
}

/// Treats a guard's report as if this sidecar had seen the application fail.
pub async fn failure_behind_guard(
    exchange: &Exchange,
    peer: &Arc<Peer>,
    response: Response<IncomingBody>,
) -> Failure {
    let (head, body) = response.into_parts();
    let header = head.headers.get(RINGWAY_ERROR);
    let name = header
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default();
    let says = |cause: Cause| cause.name() == name;
    let report = read_report(body).await;
    let problem = format!("its guard says {}", report.as_deref().unwrap_or(name));

    if says(Cause::Timeout) {
        Failure::terminal(exchange.timeout_error())
    } else if says(Cause::NoLiveReplica) || says(Cause::TooManyConnections) {
        peer.record_unreachable();
        Failure::not_sent(&peer.name, problem)
    } else if says(Cause::Overloaded) {
        Failure {
            retry: Retry::IfRead,
            ..Failure::overloaded(format!("{}: {problem}", peer.name))
        }
    } else if says(Cause::Moved) {
        Failure::moved(&peer.name, problem)
    } else {
        Failure::of_member(&peer.name, problem, Retry::IfIdempotent)
    }
}

/// The cause and its detail. A response to HEAD has none.
pub async fn read_report(body: IncomingBody) -> Option<String> {
    let reading = Limited::new(body, MAX_TEXT_BYTES).collect();
    let bytes = timeout(TEXT_TIMEOUT, reading).await.ok()?.ok()?.to_bytes();
    let report = str::from_utf8(&bytes).ok()?.strip_prefix("ringway: ")?;
    Some(report.trim_end().to_owned())
}
