//! Admits a request and forwards it to the application, or answers 421.

use super::sender::Sender;
use crate::proxy::forward::{
    self, Caller, Exchange, Expiry, ForwardContext, MemberResponse, ResponseBody, Target,
    caller_response,
};
use crate::proxy::message::{
    ActiveRequest, Cause, IncomingBody, ProxyError, RequestBody, RequestHead, Responder,
};
use crate::proxy::state::{
    Admission, Fence, FenceEntry, RequestKind, Snapshot, WorkerRing, WorkerSnapshot,
};
use crate::proxy::upstream::Pool;
use crate::ring::headers::{CONFIRM_PATH, RINGWAY_MEMBER, RINGWAY_RING};
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode, request};
use std::borrow::Cow;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;

/// How long a request from a newer ring is held, for that ring to come here too.
const RING_WAIT: Duration = Duration::from_secs(3);
/// A copy may take longer than a request. The operator gives up on a call after half of this.
const HANDOFF_CALL_TIMEOUT: Duration = Duration::from_secs(60);

/// Each worker has one.
pub struct Guard {
    pub ring: Rc<WorkerRing>,
    pub fence: Arc<Fence>,
    /// The connections to this member's application.
    pub application: Rc<Pool>,
    pub context: Rc<ForwardContext>,
}

impl Guard {
    /// An error is a reset to pass on to an HTTP/2 caller.
    pub async fn handle(
        self: Rc<Self>,
        request: Request<IncomingBody>,
        active_request: ActiveRequest,
    ) -> Result<Response<ResponseBody>, ProxyError> {
        let mut caller = Caller::new(&request, active_request);
        let (parts, incoming) = request.into_parts();
        let body = RequestBody::new(incoming, &parts.headers, &caller.active_request);

        let outcome = match self.identify(&parts.headers).await {
            Ok((Sender::Handoff { .. }, view)) if parts.uri.path() == CONFIRM_PATH => {
                return Ok(self.confirm(&view.snapshot).await);
            }
            Ok((sender, view)) => {
                self.admit_and_forward(parts, body, &mut caller, sender, view)
                    .await
            }
            Err(error) => Err(error),
        };
        caller_response(outcome, caller, &self.context, Responder::Guard)
    }

    /// Who sent a request, and a ring that is at least as new as the sender's.
    async fn identify(
        &self,
        headers: &HeaderMap,
    ) -> Result<(Sender, Rc<WorkerSnapshot>), ProxyError> {
        let sender = self.check_headers(headers)?;
        let view = self
            .ring_at_least(headers.get(RINGWAY_RING), sender.version())
            .await?;
        Ok((sender, view))
    }

    async fn admit_and_forward(
        &self,
        parts: request::Parts,
        body: RequestBody,
        caller: &mut Caller,
        sender: Sender,
        view: Rc<WorkerSnapshot>,
    ) -> Result<MemberResponse, ProxyError> {
        self.context.check_memory()?;
        let head = caller.read_head(parts, &view.snapshot.routing().read_paths)?;
        let (expiry, timeout) = match sender {
            Sender::Handoff { .. } => (Expiry::Never, HANDOFF_CALL_TIMEOUT),
            Sender::Sidecar { version, partition } => {
                let admission = Admission {
                    partition,
                    version,
                    kind: request_kind(&head),
                };
                let (entry, view) = self.admit(admission, &view.snapshot.id_header).await?;
                let timeout = view.snapshot.routing().timeout.to_std();
                (Expiry::WhenCancelled(Rc::new(entry)), timeout)
            }
        };
        let exchange = Exchange::start(self.context.clone(), head, body, caller, timeout);
        self.forward(&exchange, expiry).await
    }

    fn check_headers(&self, headers: &HeaderMap) -> Result<Sender, ProxyError> {
        if headers.get(RINGWAY_MEMBER) != Some(&self.application.peer.name_header) {
            let member = self.member();
            return Err(not_mine(format!(
                "Ringway-Member must be {member}; send requests through a sidecar"
            )));
        }
        Sender::of(headers)
            .ok_or_else(|| not_mine("the request has no Ringway-Version or Ringway-Handoff"))
    }

    /// The current ring, once it has this id and at least this version.
    async fn ring_at_least(
        &self,
        id: Option<&HeaderValue>,
        version: u64,
    ) -> Result<Rc<WorkerSnapshot>, ProxyError> {
        let is_wanted =
            |snapshot: &Snapshot| id == Some(&snapshot.id_header) && snapshot.version() >= version;
        if let Some(view) = self.ring.view()
            && is_wanted(&view.snapshot)
        {
            return Ok(view);
        }

        let deadline = Instant::now() + RING_WAIT;
        match Box::pin(self.ring.wait_until(deadline, is_wanted)).await {
            Some(view) if is_wanted(&view.snapshot) => Ok(view),
            _ => Err(not_mine(
                "the request is for another ring, or for a version that has not come here",
            )),
        }
    }

    /// Tells the operator that no write from before this version is still under way here.
    async fn confirm(&self, snapshot: &Snapshot) -> Response<ResponseBody> {
        let drain_time = self.context.drain_time.under(snapshot);
        self.fence
            .drain_stale(snapshot.layout(), self.member(), drain_time)
            .await;
        let mut response = Response::new(ResponseBody::empty());
        *response.status_mut() = StatusCode::NO_CONTENT;
        Responder::Guard.mark(&mut response);
        response
    }

    /// Enters the fence, and only then checks the request against the ring, which it reads anew.
    /// In that order, a change of the ring either refuses the request or waits for it.
    async fn admit(
        &self,
        admission: Admission,
        ring_id: &HeaderValue,
    ) -> Result<(FenceEntry, Rc<WorkerSnapshot>), ProxyError> {
        let entry = self.fence.enter(admission);
        let view = self.ring_at_least(Some(ring_id), admission.version).await?;
        let layout = view.snapshot.layout();
        layout
            .admits(self.member(), admission.partition, admission.version)
            .map_err(not_mine)?;
        Ok((entry, view))
    }

    async fn forward(
        &self,
        exchange: &Exchange,
        expiry: Expiry,
    ) -> Result<MemberResponse, ProxyError> {
        let body = exchange.body.reader().unwrap_or_default();
        let target = Target {
            pool: &self.application,
            routed_by: None,
            expiry: Some(&expiry),
            has_alternative: &|| false,
        };
        let upstream = forward::send(exchange, &target, body)
            .await
            .map_err(|failure| exchange.final_error(failure.error))?;
        // The copy may have been taken without this write, so it must not be acknowledged.
        expiry.check_not_cancelled()?;
        Ok(MemberResponse::new(upstream, None, expiry))
    }

    fn member(&self) -> &str {
        &self.application.peer.name
    }
}

/// An upgraded connection may carry writes, whatever the method that opened it.
fn request_kind(head: &RequestHead) -> RequestKind {
    if head.is_read && !head.offers_upgrade {
        RequestKind::Read
    } else {
        RequestKind::Write
    }
}

fn not_mine(detail: impl Into<Cow<'static, str>>) -> ProxyError {
    ProxyError::new(Cause::NotMine, detail)
}
