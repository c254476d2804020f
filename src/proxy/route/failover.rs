//! Sends a request to one member, and on to the next where the retry rules allow.

use super::choose;
use super::request::KeyedRequest;
use super::ring_wait::RingWait;
use crate::proxy::forward::{
    self, ChosenAs, Exchange, Expiry, Failure, MemberResponse, RoutedBy, retry,
};
use crate::proxy::message::{BodyReader, Cause, ProxyError};
use crate::proxy::state::{Snapshot, WorkerRing, WorkerSnapshot};
use crate::ring::routing::Read;
use http::StatusCode;
use std::rc::Rc;

pub enum Outcome {
    Response(MemberResponse),
    Error(ProxyError),
    /// No member took the request, and this newer ring may route it another way.
    Reroute(Rc<WorkerSnapshot>),
}

/// Tries the partition's members in the order that `preference` and `routing.failover` give.
pub async fn send(
    request: &KeyedRequest,
    view: &WorkerSnapshot,
    preference: Read,
    ring: &WorkerRing,
    ring_wait: &mut RingWait,
) -> Outcome {
    let exchange = &request.exchange;
    let snapshot = &*view.snapshot;
    let partition = snapshot.partition(request.key_hash);
    let chosen_as = match preference {
        Read::Primary => ChosenAs::Primary,
        Read::Nearest | Read::LeastLoaded => ChosenAs::AnyReplica,
    };
    let mut tried = Vec::new();
    let mut last_failure = None;

    while let Some(member) = choose::next_member(snapshot, partition, preference, &tried) {
        let Some(body) = next_body(exchange, last_failure.as_ref()) else {
            break;
        };
        let pool = view.pool(member);
        let routed_by = Some(RoutedBy {
            snapshot,
            partition,
        });
        let expiry = Expiry::when_moved(snapshot, request.key_hash, member, chosen_as);
        let failure = match forward::send_with_timeout(exchange, pool, routed_by, body, &expiry)
            .await
        {
            Ok(upstream) if upstream.response.status() == StatusCode::MISDIRECTED_REQUEST => {
                Failure::misdirected(&pool.peer.name)
            }
            Ok(upstream) => {
                return Outcome::Response(MemberResponse::new(upstream, Some(partition), expiry));
            }
            Err(failure) => failure,
        };

        exchange.body.cancel_all_readers();
        if failure.error.cause == Cause::Misdirected {
            if !exchange.body.can_replay() {
                return Outcome::Error(too_large_to_resend(&pool.peer.name));
            }
            if let Some(newer_view) = Box::pin(ring_wait.newer_ring(request, snapshot, ring)).await
            {
                return Outcome::Reroute(newer_view);
            }
        }
        if !may_fail_over(failure.error.cause, exchange, snapshot) {
            return Outcome::Error(failure.error);
        }
        last_failure = Some(failure);
        tried.push(pool.peer.clone());
    }

    match last_failure {
        Some(failure) => reroute_or_fail(failure.error, exchange, snapshot, ring),
        None => Outcome::Error(no_live_replica(partition)),
    }
}

fn next_body(exchange: &Exchange, last_failure: Option<&Failure>) -> Option<BodyReader> {
    match last_failure {
        Some(failure) => retry::begin_retry(exchange, failure),
        None => exchange.body.reader(),
    }
}

/// Whether another member could do better. `forward::retry` then says whether that is safe.
fn may_fail_over(cause: Cause, exchange: &Exchange, snapshot: &Snapshot) -> bool {
    match cause {
        Cause::Timeout | Cause::Moved | Cause::BadRequest => false,
        // With hand-offs, the next replica's guard may be as stale as this sidecar, and would take
        // a write that the primary lacks.
        Cause::Misdirected => exchange.head.is_read() || snapshot.layout().handoffs.is_none(),
        _ => true,
    }
}

/// The table may have changed while its members were being tried.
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
        && view.snapshot.version() != used.version()
    {
        return Outcome::Reroute(view);
    }
    Outcome::Error(error)
}

fn no_live_replica(partition: usize) -> ProxyError {
    let detail = format!("no member that may take partition {partition} is up");
    ProxyError::new(Cause::NoLiveReplica, detail)
}

fn too_large_to_resend(member: &str) -> ProxyError {
    let detail = format!("{member} answered 421, and the body is too large to send again");
    ProxyError::new(Cause::Misdirected, detail)
}
