//! Admits a request and forwards it to the application, or answers 421.

use super::application;
use super::confirm::{confirm, report};
use super::gate::{self, Gate, not_mine};
use super::newcomer_write::{NewcomerWrite, Outcome};
use super::ownership;
use super::sender::{Routed, Sender};
use crate::headers::{ANY_VERSION, CONFIRM_PATH, RINGWAY_MEMBER, RINGWAY_RING};
use crate::proxy::forward::{
    Caller, Exchange, Expiry, ForwardContext, MemberResponse, ResponseBody, caller_response,
    check_refusal,
};
use crate::proxy::message::{ActiveRequest, IncomingBody, ProxyError, RequestBody, Responder};
use crate::proxy::state::{
    Fence, FenceEntry, Lease, SharedNewcomerHealth, WorkerRing, WorkerSnapshot,
};
use crate::proxy::upstream::Pool;
use crate::replication::admission::{self, RequestKind};
use crate::replication::newcomer_health;
use crate::replication::write::Role;
use http::{HeaderMap, Request, Response, request};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

/// A copy may take longer than a request. The operator gives up on a call after half of this.
const HANDOFF_CALL_TIMEOUT: Duration = Duration::from_secs(60);

/// Each worker has one.
pub struct Guard {
    pub ring: Rc<WorkerRing>,
    pub fence: Arc<Fence>,
    pub lease: Arc<Lease>,
    pub newcomer_health: Arc<SharedNewcomerHealth>,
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
        if ownership::is_operators_call(&parts) {
            return Box::pin(self.answer_operator(&body, caller)).await;
        }
        let gate = Gate {
            ring: &self.ring,
            fence: &self.fence,
            member: &self.application.peer.name,
            drain_time: self.context.drain_time,
            ring_id: parts.headers.get(RINGWAY_RING).cloned(),
            arrived_at: caller.started_at,
        };

        let outcome = match self.identify(&parts.headers) {
            Ok(Sender::Handoff { version }) if parts.uri.path() == CONFIRM_PATH => {
                let answer = match version {
                    ANY_VERSION => report(&gate, &self.newcomer_health),
                    _ => confirm(&gate, &self.newcomer_health, version).await,
                };
                match answer {
                    Ok(response) => return Ok(response),
                    Err(error) => Err(error.into()),
                }
            }
            Ok(Sender::Handoff { version }) => {
                Box::pin(self.serve_handoff_call(&gate, version, parts, body, &mut caller)).await
            }
            Ok(Sender::Sidecar(routed)) => {
                self.serve_routed(&gate, routed, parts, body, &mut caller)
                    .await
            }
            Err(error) => Err(error),
        };
        caller_response(outcome, caller, &self.context, Responder::Guard)
    }

    async fn answer_operator(
        &self,
        body: &RequestBody,
        caller: Caller,
    ) -> Result<Response<ResponseBody>, ProxyError> {
        let drain_time = self.context.drain_time.current(&self.ring.current);
        let answering = ownership::answer_operator(&self.lease, body, drain_time);
        let refuse = |error| caller_response(Err(error), caller, &self.context, Responder::Guard);
        answering.await.or_else(refuse)
    }

    fn identify(&self, headers: &HeaderMap) -> Result<Sender, ProxyError> {
        let peer = &self.application.peer;
        if headers.get(RINGWAY_MEMBER) != Some(&peer.name_header) {
            let member = &peer.name;
            return Err(not_mine(format!(
                "Ringway-Member must be {member}; send requests through a sidecar"
            )));
        }
        Sender::of(headers)
            .ok_or_else(|| not_mine("the request has no Ringway-Version or Ringway-Handoff"))
    }

    async fn serve_handoff_call(
        &self,
        gate: &Gate<'_>,
        version: u64,
        parts: request::Parts,
        body: RequestBody,
        caller: &mut Caller,
    ) -> Result<MemberResponse, ProxyError> {
        let view = gate
            .ring_where(|snapshot| snapshot.version() >= version)
            .await?;
        self.check_no_lease_is_required()?;
        let head = caller.read_head(parts, &view.snapshot.routing().read_paths)?;
        let context = self.context.clone();
        let exchange = Exchange::start(context, head, body, caller, HANDOFF_CALL_TIMEOUT);
        application::send(&self.application, &exchange, Expiry::Never).await
    }

    async fn serve_routed(
        &self,
        gate: &Gate<'_>,
        routed: Routed,
        parts: request::Parts,
        body: RequestBody,
        caller: &mut Caller,
    ) -> Result<MemberResponse, ProxyError> {
        let view = gate.ring_where(|_| true).await?;
        let head = caller.read_head(parts, &view.snapshot.routing().read_paths)?;
        if self.lease.is_required(&view.snapshot) {
            if let Some(term) = routed.term() {
                let permit = Box::pin(ownership::admit(&self.lease, term)).await?;
                let timeout = view.snapshot.routing().timeout.to_std();
                drop(view);
                let exchange = Exchange::start(self.context.clone(), head, body, caller, timeout);
                return Box::pin(ownership::send(&self.application, &exchange, permit)).await;
            }
            Box::pin(ownership::wait_for_turn_off(
                &self.lease,
                &self.ring.current,
            ))
            .await;
        }
        let request = routed.request(&head);
        drop(view);

        let (entry, view) = self.admit(gate, routed, request, &body).await?;
        // After entering the fence, so that the switch to leases refuses it or waits for it.
        self.check_no_lease_is_required()?;
        let timeout = view.snapshot.routing().timeout.to_std();
        let is_newcomer_write = request.kind == RequestKind::Write
            && newcomer_health::gains(view.snapshot.layout(), gate.member, request.partition);
        gate.wait_for_earlier_writes(&request, view).await?;

        let exchange = Exchange::start(self.context.clone(), head, body, caller, timeout);
        let response = if is_newcomer_write {
            let write = NewcomerWrite::begin(gate, &self.newcomer_health, routed, &exchange.body);
            let sending = application::send_and_read(&self.application, &exchange, entry);
            let result = Box::pin(sending).await;
            write.end_with(&result);
            result?
        } else {
            let expiry = Expiry::WhenCancelled(Rc::new(entry));
            application::send(&self.application, &exchange, expiry).await?
        };
        match self.ring.view() {
            Some(view) => check_refusal(response, &exchange, &view.snapshot, request.partition),
            None => Ok(response),
        }
    }

    fn check_no_lease_is_required(&self) -> Result<(), ProxyError> {
        match self.ring.view() {
            Some(view) if self.lease.is_required(&view.snapshot) => Err(not_mine(
                "the Ring has exclusive, and the caller's sidecar is behind, or too old for that",
            )),
            _ => Ok(()),
        }
    }

    /// A guard that is behind cannot see that its member is a newcomer, but the role tells it.
    async fn admit(
        &self,
        gate: &Gate<'_>,
        routed: Routed,
        request: admission::Request,
        body: &RequestBody,
    ) -> Result<(FenceEntry, Rc<WorkerSnapshot>), gate::Error> {
        let write = (routed.role == Role::Follower)
            .then(|| NewcomerWrite::begin(gate, &self.newcomer_health, routed, body));
        let result = gate.admit(request).await;
        if let Some(write) = write {
            write.end(match result {
                Err(gate::Error::RingMissing) => Outcome::Failure,
                _ => Outcome::Neither,
            });
        }
        result
    }
}
