//! Takes a caller's request to its response.

use super::access_log::AccessLog;
use super::failover::{self, Outcome};
use super::replicated;
use super::request::{KeyedRequest, hash_key};
use super::ring_wait::RingWait;
use crate::proxy::forward::{Caller, Exchange, ForwardContext, MemberResponse, ResponseBody};
use crate::proxy::message::{self, ActiveRequest, Cause, ProxyError, RequestBody, RequestHead};
use crate::proxy::state::{BackgroundTasks, Snapshot, WorkerRing, WorkerSnapshot};
use crate::ring::routing::{Read, Write};
use http::{Request, Response, header::UPGRADE};
use hyper::body::Incoming;
use std::convert::Infallible;
use std::rc::Rc;
use std::sync::Arc;
use tokio::time::Instant;

/// Each worker has one.
pub struct Router {
    pub ring: Rc<WorkerRing>,
    /// The Ring that is followed through the API, for the error that says that it is missing.
    pub ring_name: Option<String>,
    pub context: Rc<ForwardContext>,
    pub background: Arc<BackgroundTasks>,
    pub access_log: AccessLog,
}

/// How many members a request goes to.
enum Delivery {
    /// The one that this preference picks, and the next if that fails.
    OneMember(Read),
    Replicated,
}

impl Router {
    /// It takes the request apart before it makes the future. hyper copies that future for each
    /// request, so its size counts.
    pub fn handle(
        self: Rc<Self>,
        request: Request<Incoming>,
        active_request: ActiveRequest,
    ) -> impl Future<Output = Result<Response<ResponseBody>, Infallible>> {
        let started_at = Instant::now();
        let log_entry = self.access_log.begin(&request);
        let mut caller = Caller::new(&request, active_request);
        let prepared = self.prepare(request, &mut caller, started_at);

        async move {
            let routed = match prepared {
                Ok((request, view)) => self.route(&request, view).await,
                Err(error) => Err(error),
            };
            let response = self.respond(routed, caller);

            let duration = started_at.elapsed();
            self.context
                .metrics
                .record_response(response.status(), duration);
            if let Some(entry) = log_entry {
                entry.write(&response, duration);
            }
            Ok(response)
        }
    }

    fn prepare(
        &self,
        request: Request<Incoming>,
        caller: &mut Caller,
        started_at: Instant,
    ) -> Result<(Rc<KeyedRequest>, Rc<WorkerSnapshot>), ProxyError> {
        let view = self.ring.view().ok_or_else(|| self.no_ring_error())?;
        let key_hash = hash_key(&request, &view.snapshot)?;

        let (mut parts, incoming) = request.into_parts();
        let upgrade = parts.extensions.remove();
        // One connection cannot be upgraded to several members, and an offer to upgrade must not
        // let a write skip the others.
        if !message::is_read(&parts.method) && may_replicate_writes(&view.snapshot) {
            parts.headers.remove(UPGRADE);
        }
        let head = RequestHead::new(parts)?;
        if head.offers_upgrade {
            caller.upgrade = upgrade;
        }

        let body = RequestBody::new(incoming, &caller.active_request);
        let timeout = view.snapshot.routing().timeout.to_std();
        let exchange = Exchange::start(self.context.clone(), head, body, started_at, timeout);
        Ok((Rc::new(KeyedRequest { exchange, key_hash }), view))
    }

    async fn route(
        &self,
        request: &Rc<KeyedRequest>,
        mut view: Rc<WorkerSnapshot>,
    ) -> Result<MemberResponse, ProxyError> {
        let mut ring_wait = RingWait::default();
        let result = loop {
            let Delivery::OneMember(preference) = delivery(request, &view.snapshot) else {
                let write = replicated::write(request.clone(), view, &self.ring, &self.background);
                break Box::pin(write).await;
            };
            match failover::send(request, &view, preference, &self.ring, &mut ring_wait).await {
                Outcome::Response(response) => break Ok(response),
                Outcome::Error(error) => break Err(error),
                Outcome::Reroute(newer_view) => view = newer_view,
            }
            request.exchange.count_retry();
        };
        result.map_err(|error| request.exchange.final_error(error))
    }

    fn respond(
        &self,
        routed: Result<MemberResponse, ProxyError>,
        caller: Caller,
    ) -> Response<ResponseBody> {
        let error_format = caller.error_format;
        let response = routed.and_then(|routed| routed.into_response(caller, self.context.clone()));
        response.unwrap_or_else(|error| {
            self.context.metrics.record_error(error.cause);
            error.to_response(error_format).map(ResponseBody::from_text)
        })
    }

    fn no_ring_error(&self) -> ProxyError {
        let mut detail = "this sidecar has no ring yet".to_owned();
        if let Some(name) = &self.ring_name {
            detail += &format!("; does the Ring {name} exist in this namespace, and is it Ready?");
        }
        ProxyError::new(Cause::NoRing, detail)
    }
}

fn delivery(request: &KeyedRequest, snapshot: &Snapshot) -> Delivery {
    let routing = snapshot.routing();
    if request.exchange.head.is_read() {
        return Delivery::OneMember(routing.read);
    }
    // During a hand-off, even a write to the primary must also reach the newcomers.
    let partition = snapshot.partition(request.key_hash);
    let is_handing_off = snapshot.layout().handoff(partition).is_some();
    if routing.write == Write::Primary && !is_handing_off {
        Delivery::OneMember(Read::Primary)
    } else {
        Delivery::Replicated
    }
}

fn may_replicate_writes(snapshot: &Snapshot) -> bool {
    snapshot.routing().write != Write::Primary || snapshot.layout().handoffs.is_some()
}
