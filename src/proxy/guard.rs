//! Stands in front of a member's application, and refuses what a stale sidecar sent.

use super::attempt::Exchange;
use super::fence::Admission;
use super::refusal::{Cause, Refusal};
use super::reply::{Caller, Claim, Outcome, ReplyBody};
use super::worker::{View, Worker};
use super::{
    forward, from_caller::Busy, headers, headers::Head, replay::Replay, snapshot::Snapshot,
};
use crate::ring::headers::{CONFIRM_PATH, RINGWAY_GUARD, RINGWAY_HANDOFF, RINGWAY_MEMBER};
use crate::ring::headers::{RINGWAY_PARTITION, RINGWAY_RING, RINGWAY_VERSION};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Response, StatusCode, Version};
use hyper::body::Incoming;
use std::{cell::OnceCell, convert::Infallible, rc::Rc, time::Duration};
use tokio::time::Instant;

/// How long a request from a newer ring is held while this guard catches up.
const CATCH_UP: Duration = Duration::from_secs(3);
/// A copy may take longer than a request; the operator gives up on a call after half of this.
const HANDOFF_CALL_TIMEOUT: Duration = Duration::from_secs(60);

pub async fn answer(
    worker: Rc<Worker>,
    request: Request<Incoming>,
    busy: Busy,
) -> Result<Response<ReplyBody>, Infallible> {
    let grpc = request.version() == Version::HTTP_2 && headers::is_grpc(request.headers());
    let caller = Caller {
        worker: worker.clone(),
        version: request.version(),
        grpc,
        upgrade: None,
        busy,
    };
    Ok(admit(request, caller).await.unwrap_or_else(|refusal| {
        worker.shared.metrics.refused(refusal.cause);
        // Never as gRPC: this is for the calling sidecar, which acts on it.
        own(refusal.response(false))
    }))
}

fn own(mut response: Response<ReplyBody>) -> Response<ReplyBody> {
    response
        .headers_mut()
        .insert(RINGWAY_GUARD, HeaderValue::from_static("1"));
    response
}

fn number<T: std::str::FromStr>(headers: &HeaderMap, name: HeaderName) -> Option<T> {
    headers.get(name)?.to_str().ok()?.parse().ok()
}

/// The ring, once it is the request's and at least as new.
async fn caught_up(
    worker: &Worker,
    id: Option<&HeaderValue>,
    version: u64,
) -> Result<Rc<View>, Refusal> {
    let fits = |snapshot: &Snapshot| id == Some(&snapshot.id) && snapshot.ring.version() >= version;
    match worker.view().filter(|view| fits(&view.snapshot)) {
        Some(view) => Some(view),
        None => Box::pin(worker.wait_for(Instant::now() + CATCH_UP, fits))
            .await
            .filter(|view| fits(&view.snapshot)),
    }
    .ok_or_else(|| {
        Cause::NotMine
            .because("the request is for another ring, or for a version that has not come here")
    })
}

async fn admit(
    request: Request<Incoming>,
    mut caller: Caller,
) -> Result<Response<ReplyBody>, Refusal> {
    let (worker, began, headers) = (caller.worker.clone(), Instant::now(), request.headers());
    let application = worker
        .application
        .as_ref()
        .ok_or_else(|| Cause::NotMine.because("this sidecar guards nothing"))?;
    let name = &application.peer.name;
    if headers.get(RINGWAY_MEMBER) != Some(&application.peer.header) {
        return Err(Cause::NotMine.because(format!(
            "Ringway-Member must be {name}; send requests through a sidecar"
        )));
    }
    // Sidecars always send a version, so a caller cannot pass its request off as a hand-off's.
    let routed = number::<u64>(headers, RINGWAY_VERSION);
    let version = routed.or_else(|| number(headers, RINGWAY_HANDOFF));
    let version = version.ok_or_else(|| {
        Cause::NotMine.because("the request has no Ringway-Version or Ringway-Handoff")
    })?;
    let mut view = caught_up(&worker, headers.get(RINGWAY_RING), version).await?;
    if routed.is_none() && request.uri().path() == CONFIRM_PATH {
        worker
            .shared
            .fence
            .settle(
                &view.snapshot.ring.layout,
                name,
                worker.shared.options.drain_time.to_std(),
            )
            .await;
        let mut confirmed = own(Response::new(ReplyBody::own(None)));
        *confirmed.status_mut() = StatusCode::NO_CONTENT;
        return Ok(confirmed);
    }

    let partition = routed.map(|_| number(headers, RINGWAY_PARTITION).unwrap_or(usize::MAX));
    let (mut parts, body) = request.into_parts();
    let upgrade = parts.extensions.remove();
    let head = Head::new(parts)?;
    let mut ticket = None;
    if let Some(partition) = partition {
        ticket = Some(worker.shared.fence.enter(Admission {
            partition,
            version,
            writes: !head.is_read() || head.upgrade,
        }));
        view = caught_up(&worker, Some(&view.snapshot.id), version).await?;
        view.snapshot
            .ring
            .layout
            .admits(name, partition, version)
            .map_err(|why| Cause::NotMine.because(why))?;
    }
    caller.upgrade = upgrade.filter(|_| head.upgrade);
    let timeout = if routed.is_some() {
        view.snapshot.routing().timeout.to_std()
    } else {
        HANDOFF_CALL_TIMEOUT
    };
    let body = Replay::new(body, &caller.busy);
    let exchange = Exchange {
        worker: worker.clone(),
        head,
        body,
        hash: 0,
        began,
        timeout,
        doubt: OnceCell::new(),
    };
    let claim = Claim::Admitted(ticket.map(Rc::new));
    worker.budget.earn();

    let body = exchange.body.reader().unwrap_or_default();
    let answer = forward::watch_over(&exchange, application, None, body, &claim)
        .await
        .map_err(|failure| exchange.truthful(failure.refusal))?;
    // The copy may have been taken without this write, so it must not be acknowledged.
    claim.check_not_cut()?;
    Outcome::streamed(answer, None, claim).into_response(caller)
}
