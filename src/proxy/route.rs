//! From a request to its response: the key, the mode, and the accounts.

use super::forward::{self, Forwarded};
use super::headers::{self, Head};
use super::refusal::{Cause, Refusal};
use super::reply::{Caller, Outcome, ReplyBody};
use super::{
    Shared, attempt::Exchange, fan_out, from_caller::Busy, replay::Replay, worker::View,
    worker::Worker,
};
use crate::log_target;
use crate::ring::hash::key_hash;
use crate::ring::headers::{RINGWAY_ERROR, RINGWAY_MEMBER, RINGWAY_PARTITION};
use crate::ring::routing::{MissingKey, Read, Write};
use http::{Method, Request, Response, Version};
use hyper::body::Incoming;
use std::{cell::OnceCell, convert::Infallible, rc::Rc};
use tokio::time::Instant;

/// The request is taken apart before the future is made. hyper copies the future for each request, so its size counts.
pub fn answer(
    worker: Rc<Worker>,
    request: Request<Incoming>,
    busy: Busy,
) -> impl Future<Output = Result<Response<ReplyBody>, Infallible>> {
    let (began, version) = (Instant::now(), request.version());
    let grpc = version == Version::HTTP_2 && headers::is_grpc(request.headers());
    let logged = worker
        .shared
        .options
        .access_log
        .then(|| Box::new((request.method().clone(), request.uri().path().to_owned())));
    let mut caller = Caller {
        worker: worker.clone(),
        version,
        grpc,
        upgrade: None,
        busy,
    };
    let prepared = prepare(request, &mut caller, began);
    async move {
        let outcome = match prepared {
            Ok((exchange, view)) => route(&exchange, view)
                .await
                .map_err(|last| exchange.truthful(last)),
            Err(refusal) => Err(refusal),
        };
        let response = outcome
            .and_then(|outcome| outcome.into_response(caller))
            .unwrap_or_else(|refusal| {
                worker.shared.metrics.refused(refusal.cause);
                refusal.response(grpc)
            });
        account(&worker.shared, &response, began, logged.as_deref());
        Ok(response)
    }
}

fn account(
    shared: &Shared,
    response: &Response<ReplyBody>,
    began: Instant,
    logged: Option<&(Method, String)>,
) {
    let took = began.elapsed();
    shared.metrics.answered(response.status(), took);
    if let Some((method, path)) = logged {
        let header = |name| {
            response
                .headers()
                .get(name)
                .and_then(|value| value.to_str().ok())
        };
        let (member, partition) = (header(RINGWAY_MEMBER), header(RINGWAY_PARTITION));
        let (status, error, seconds) = (
            response.status().as_u16(),
            header(RINGWAY_ERROR),
            took.as_secs_f64(),
        );
        tracing::info!(target: log_target::ACCESS_LOG, %method, path, status, member, partition, error, seconds, "request");
    }
}

fn prepare(
    request: Request<Incoming>,
    caller: &mut Caller,
    began: Instant,
) -> Result<(Rc<Exchange>, Rc<View>), Refusal> {
    let worker = caller.worker.clone();
    let view = worker
        .view()
        .ok_or_else(|| Cause::NoRing.because(worker.shared.options.no_ring()))?;
    let (routing, keys) = (view.snapshot.routing(), &view.snapshot.keys);
    let hash = match keys.read(request.uri(), request.headers())? {
        Some(key) => key_hash(&key),
        None if routing.missing_key == MissingKey::Any => fastrand::u64(..),
        None => {
            return Err(Cause::MissingKey.because(format!("the request needs {}", keys.description)));
        }
    };
    let (mut parts, body) = request.into_parts();
    let upgrade = parts.extensions.remove();
    // One connection cannot be switched to several members, and an offer must not take a write past the others.
    if !headers::is_read(&parts.method)
        && (routing.write != Write::Primary || view.snapshot.ring.layout.handoffs.is_some())
    {
        parts.headers.remove(http::header::UPGRADE);
    }
    let head = Head::new(parts)?;
    caller.upgrade = upgrade.filter(|_| head.upgrade);
    worker.budget.earn();
    let exchange = Exchange {
        worker,
        head,
        body: Replay::new(body, &caller.busy),
        hash,
        began,
        timeout: routing.timeout.to_std(),
        doubt: OnceCell::new(),
    };
    Ok((Rc::new(exchange), view))
}

async fn route(exchange: &Rc<Exchange>, mut view: Rc<View>) -> Result<Outcome, Refusal> {
    let mut patience = None;
    loop {
        let routing = view.snapshot.routing();
        let handing_off = view
            .snapshot
            .ring
            .layout
            .handoff(view.snapshot.partition(exchange.hash))
            .is_some();
        let mode = match (exchange.head.is_read(), routing.write) {
            (true, _) => routing.read,
            (false, Write::Primary) if !handing_off => Read::Primary,
            (false, _) => break Box::pin(fan_out::to_many(exchange.clone(), view)).await,
        };
        match forward::to_one(exchange, &view, mode, &mut patience).await {
            Forwarded::Done(outcome) => break outcome,
            Forwarded::Again(newer) => view = newer,
        }
        exchange.worker.shared.metrics.retries.inc();
    }
}
