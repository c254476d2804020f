//! Under `exclusive`: sends a request to its partition's owner, and to no other member. While no
//! owner takes it, it waits.

use super::failover::{Outcome, too_large_to_resend};
use super::request::KeyedRequest;
use crate::ownership::messages::Term;
use crate::proxy::forward::{
    self, Expiry, Failure, MemberResponse, Processed, Retry, RoutedBy, Target, read_report, retry,
};
use crate::proxy::message::{BodyReader, Cause, ProxyError};
use crate::proxy::state::{Owner, Snapshot, WorkerRing, WorkerSnapshot};
use http::StatusCode;
use std::rc::Rc;
use std::time::Duration;
use tokio::time::sleep;

/// The waits before an owner that has refused is tried again. A new owner is tried at once.
const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// What follows an attempt that failed, with why it did.
enum Next {
    Wait(ProxyError),
    Fail(ProxyError),
}

pub async fn send(
    request: &KeyedRequest,
    mut view: Rc<WorkerSnapshot>,
    ring: &WorkerRing,
) -> Outcome {
    let exchange = &request.exchange;
    let mut pause = FIRST_PAUSE;
    // The term in which an attempt may have reached the application.
    let mut broke_off_in = None;

    while view.snapshot.is_exclusive() {
        let owner = view.snapshot.owner_of(request.key_hash);
        let mut refusal = None;
        if let Some(owner) = owner {
            let Some(body) = exchange.body.reader() else {
                let detail = "the request's body broke off";
                return Outcome::Error(ProxyError::new(Cause::BadRequest, detail));
            };
            let failure = match attempt(request, &view, owner, body).await {
                Ok(response) => return Outcome::Response(response),
                Err(failure) => failure,
            };
            exchange.body.cancel_all_readers();
            match prepare_retry(request, &view.snapshot, owner, failure, &mut broke_off_in) {
                Next::Wait(why) => refusal = Some(why),
                Next::Fail(error) => return Outcome::Error(error),
            }
        }

        let has_changed = |snapshot: &Snapshot| {
            let term = snapshot.owner_of(request.key_hash).map(|it| it.term);
            !snapshot.is_exclusive() || term != owner.map(|it| it.term)
        };
        tokio::select! {
            biased;
            () = exchange.wait_for_deadline() => {
                return Outcome::Error(gave_up(request, &view.snapshot, refusal));
            }
            () = ring.current.wait_until(has_changed) => {}
            () = sleep(pause), if owner.is_some() => pause = LONGEST_PAUSE.min(pause * 2),
        }
        view = ring.view().unwrap_or(view);
    }
    Outcome::Reroute(view)
}

async fn attempt(
    request: &KeyedRequest,
    view: &WorkerSnapshot,
    Owner { member, term }: Owner,
    body: BodyReader,
) -> Result<MemberResponse, Failure> {
    let pool = view.pool(member);
    let expiry = Expiry::WhenReplaced(term);
    let target = Target {
        pool,
        routed_by: Some(RoutedBy {
            snapshot: &view.snapshot,
            partition: term.partition,
            release: None,
        }),
        expiry: Some(&expiry),
        has_alternative: &|| false,
    };
    let upstream = forward::send(&request.exchange, &target, body).await?;
    if upstream.response.status() == StatusCode::MISDIRECTED_REQUEST {
        let report = read_report(upstream.response.into_body()).await;
        let problem = report.as_deref().unwrap_or("it answered 421");
        return Err(Failure::not_sent(&pool.peer.name, problem));
    }
    Ok(MemberResponse::new(upstream, Some(term.partition), expiry))
}

fn prepare_retry(
    request: &KeyedRequest,
    snapshot: &Snapshot,
    owner: Owner,
    failure: Failure,
    broke_off_in: &mut Option<Term>,
) -> Next {
    let exchange = &request.exchange;
    if failure.retry == Retry::Always && !exchange.body.can_replay() {
        return Next::Fail(too_large_to_resend(&snapshot.peer(owner.member).name));
    }
    // A request that makes the application fail must not do so again and again.
    let is_second_break = failure.processed == Processed::Maybe
        && broke_off_in.replace(owner.term) == Some(owner.term);
    let may_wait = matches!(failure.retry, Retry::Always | Retry::IfIdempotent) && !is_second_break;
    if may_wait && retry::reserve(exchange, &failure) {
        return Next::Wait(failure.error);
    }
    Next::Fail(failure.error)
}

fn gave_up(request: &KeyedRequest, snapshot: &Snapshot, refusal: Option<ProxyError>) -> ProxyError {
    let exchange = &request.exchange;
    // A gRPC client expects its own deadline to be reported as such.
    if exchange.grpc_deadline().is_some() {
        return exchange.timeout_error();
    }
    let why = match (refusal, snapshot.owners()) {
        (Some(refusal), _) => refusal.detail,
        (None, Some(_)) => "the Ring's Owned condition says why".into(),
        (None, None) => "there is no valid record of owners, or this sidecar cannot read it".into(),
    };
    let partition = snapshot.partition(request.key_hash);
    let timeout = exchange.timeout();
    let detail = format!("no owner of partition {partition} took it within {timeout:?}; {why}");
    ProxyError::new(Cause::NoOwner, detail)
}
