//! Sends a request to one member, and on to the next where the retry rules allow.

use super::attempts::{AttemptKind, Attempts};
use super::choose::Chooser;
use super::hedge;
use super::request::KeyedRequest;
use super::ring_wait::RingWait;
use crate::proxy::forward::{Exchange, Failure, MemberResponse, retry};
use crate::proxy::message::{BodyReader, Cause, ProxyError};
use crate::proxy::state::{Snapshot, WorkerRing, WorkerSnapshot};
use crate::proxy::upstream::RequestClass;
use crate::ring::routing::Read;
use std::rc::Rc;

pub enum Outcome {
    Response(MemberResponse),
    Error(ProxyError),
    /// No member took the request, and this newer ring may route it another way.
    Reroute(Rc<WorkerSnapshot>),
}

/// Tries the partition's members in the order that `read` and `routing.failover` give.
pub async fn send(
    request: &KeyedRequest,
    view: &WorkerSnapshot,
    read: Read,
    ring: &WorkerRing,
    ring_wait: &mut RingWait,
) -> Outcome {
    let attempts = Attempts::new(request, view, read);
    let exchange = &request.exchange;
    let snapshot = &*view.snapshot;
    let may_hedge = attempts.chooser.class == RequestClass::Read;
    let hedge_after = snapshot.routing().hedge_after.filter(|_| may_hedge);
    let mut last_failure = None;

    while let Some(member) = attempts.next_member() {
        let Some(body) = next_body(exchange, last_failure.as_ref()) else {
            break;
        };
        let result = match hedge_after {
            Some(after) => Box::pin(hedge::send(&attempts, member, body, after.to_std())).await,
            None => attempts.send(member, body, AttemptKind::Regular).await,
        };
        let mut failure = match result {
            Ok(response) => return Outcome::Response(response),
            Err(failure) => failure,
        };

        if failure.error.cause == Cause::Misdirected {
            exchange.body.cancel_all_readers();
            if !exchange.body.can_replay() {
                return Outcome::Error(too_large_to_resend(&snapshot.peer(member).name));
            }
            if let Some(newer_view) = Box::pin(ring_wait.newer_ring(request, snapshot, ring)).await
            {
                return Outcome::Reroute(newer_view);
            }
            // With hand-offs, the next replica's guard may be as stale as this sidecar, and would
            // take a write that the primary lacks.
            if !exchange.head.is_read && snapshot.layout().handoffs.is_some() {
                failure = failure.without_retry();
            }
        }
        last_failure = Some(failure);
    }

    if let Some(response) = attempts.take_sick_response() {
        return Outcome::Response(*response);
    }
    exchange.body.cancel_all_readers();
    match last_failure {
        Some(failure) => reroute_or_fail(failure.error, exchange, snapshot, ring),
        None => Outcome::Error(no_live_replica(&attempts.chooser)),
    }
}

fn next_body(exchange: &Exchange, last_failure: Option<&Failure>) -> Option<BodyReader> {
    let Some(failure) = last_failure else {
        return exchange.body.reader();
    };
    let body = retry::begin_retry(exchange, failure)?;
    exchange.body.cancel_readers(|reader| reader != body.id());
    Some(body)
}

/// The ring may have changed while its members were being tried.
fn reroute_or_fail(
    error: ProxyError,
    exchange: &Exchange,
    used: &Snapshot,
    ring: &WorkerRing,
) -> Outcome {
    let was_never_sent = error.cause == Cause::NoLiveReplica;
    if was_never_sent
        && !exchange.is_past_deadline()
        && let Some(view) = ring.view()
        && !std::ptr::eq(&*view.snapshot, used)
    {
        return Outcome::Reroute(view);
    }
    Outcome::Error(error)
}

fn no_live_replica(chooser: &Chooser<'_>) -> ProxyError {
    let partition = chooser.partition;
    let mut detail = format!("no member that may take partition {partition} is up");
    if chooser.has_replica_behind() {
        detail += "; a replica that is still catching up may not answer alone";
    }
    ProxyError::new(Cause::NoLiveReplica, detail)
}

pub fn too_large_to_resend(member: &str) -> ProxyError {
    let detail = format!("{member} answered 421, and the body is too large to send again");
    ProxyError::new(Cause::Misdirected, detail)
}
