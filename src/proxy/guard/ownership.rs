//! The guard under `exclusive`: lets a request in only as its partition's owner, and answers the
//! operator.

use super::application;
use super::gate::{RING_WAIT, not_mine};
use crate::headers::RINGWAY_VERSION;
use crate::ownership::messages::{MAX_MESSAGE_BYTES, OWNERSHIP_PATH, Term};
use crate::proxy::forward::{Exchange, Expiry, MemberResponse, ResponseBody};
use crate::proxy::message::{Cause, ProxyError, RequestBody, Responder};
use crate::proxy::state::{CurrentRing, Lease, Permit};
use crate::proxy::upstream::Pool;
use http::{Response, request};
use http_body_util::{BodyExt, Limited};
use serde_json::json;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::timeout;

/// A caller may hear before this guard does that `exclusive` was removed.
const TURN_OFF_WAIT: Duration = Duration::from_secs(1);

/// Sidecars always send a version, so a caller cannot pass its request off as the operator's.
pub fn is_operators_call(request: &request::Parts) -> bool {
    request.uri.path() == OWNERSHIP_PATH && !request.headers.contains_key(RINGWAY_VERSION)
}

/// Revokes the terms in the body, if there is one, and reports at once.
pub async fn answer_operator(
    lease: &Lease,
    body: &RequestBody,
    drain_time: Duration,
) -> Result<Response<ResponseBody>, ProxyError> {
    let terms = read_terms(body).await.ok_or_else(|| {
        ProxyError::new(Cause::BadRequest, "the body must be a JSON list of terms")
    })?;
    let report = json!(lease.revoke(&terms, drain_time));
    let mut response = Response::new(ResponseBody::from_text(Some(report.to_string())));
    Responder::Guard.mark(&mut response);
    Ok(response)
}

async fn read_terms(body: &RequestBody) -> Option<Vec<Term>> {
    let reading = Limited::new(body.reader()?, MAX_MESSAGE_BYTES).collect();
    let bytes = timeout(RING_WAIT, reading).await.ok()?.ok()?.to_bytes();
    if bytes.is_empty() {
        return Some(Vec::new());
    }
    serde_json::from_slice(&bytes).ok()
}

/// Holds a request that was routed by the table for a moment, in case leases are about to end.
pub async fn wait_for_turn_off(lease: &Lease, ring: &CurrentRing) {
    let removed = ring.wait_until(|snapshot| !snapshot.is_exclusive());
    if timeout(TURN_OFF_WAIT, removed).await.is_ok() {
        let _ = timeout(RING_WAIT, lease.wait_until_off()).await;
    }
}

/// The caller's epoch must be this member's own, which shows that both number partitions alike.
pub async fn admit(lease: &Arc<Lease>, term: Term) -> Result<Permit, ProxyError> {
    if !lease.holder().knows_of(term.epoch) {
        let mut changes = lease.subscribe();
        let caught_up = changes.wait_for(|holder| holder.knows_of(term.epoch));
        let _ = timeout(RING_WAIT, caught_up).await;
    }
    lease
        .permit(term)
        .map_err(|refusal| not_mine(refusal.to_string()))
}

/// Sends an admitted request on. Nothing of it passes, in either direction, once its permit ends.
pub async fn send(
    application: &Rc<Pool>,
    exchange: &Exchange,
    permit: Permit,
) -> Result<MemberResponse, ProxyError> {
    let permit = Rc::new(permit);
    let upload_permit = permit.clone();
    exchange.body.fail_when(move || upload_permit.has_ended());

    let expiry = Expiry::WhenPermitEnds(permit);
    tokio::select! {
        biased;
        error = expiry.expired(&exchange.context) => Err(error),
        result = application::send(application, exchange, expiry.clone()) => result,
    }
}
