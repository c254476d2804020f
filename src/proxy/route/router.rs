//! Takes a caller's request to its response.

use super::access_log::AccessLog;
use super::failover::{self, Outcome};
use super::request::{KeyedRequest, hash_key};
use super::ring_wait::RingWait;
use super::{owner, replicated};
use crate::proxy::forward::{
    Caller, Exchange, ForwardContext, MemberResponse, ResponseBody, caller_response, check_refusal,
};
use crate::proxy::message::{
    self, ActiveRequest, Cause, IncomingBody, ProxyError, RequestBody, Responder,
};
use crate::proxy::state::{BackgroundTasks, Snapshot, WorkerRing, WorkerSnapshot};
use crate::ring::routing::{Read, Write};
use http::{Request, Response, header::UPGRADE};
use std::rc::Rc;
use std::sync::Arc;

/// Each worker has one.
pub struct Router {
    /// The index of that worker.
    pub worker: usize,
    pub ring: Rc<WorkerRing>,
    /// The Ring that is followed through the API, for the error that says that it is missing.
    pub ring_name: Option<String>,
    pub context: Rc<ForwardContext>,
    pub background: Arc<BackgroundTasks>,
    pub access_log: AccessLog,
}

/// How many members a request goes to.
enum Delivery {
    /// The one that this `read` picks, and the next if that fails.
    OneMember(Read),
    QuorumRead,
    ReplicatedWrite,
    /// The partition's owner, and no other.
    Owner,
}

impl Router {
    /// An error is a reset to pass on to an HTTP/2 caller.
    ///
    /// It takes the request apart before it makes the future. hyper copies that future for each
    /// request, so its size counts.
    pub fn handle(
        self: Rc<Self>,
        request: Request<IncomingBody>,
        active_request: ActiveRequest,
    ) -> impl Future<Output = Result<Response<ResponseBody>, ProxyError>> {
        let log_entry = self.access_log.begin(&request);
        let mut caller = Caller::new(&request, active_request);
        let prepared = self.prepare(request, &mut caller);

        async move {
            let routed = match prepared {
                Ok((request, view)) => self.route(&request, view).await,
                Err(error) => Err(error),
            };
            let started_at = caller.started_at;
            let result = caller_response(routed, caller, &self.context, Responder::Proxy);

            let duration = started_at.elapsed();
            let status = match &result {
                Ok(response) => response.status(),
                Err(reset) => reset.cause.status(),
            };
            self.context.metrics.record_response(status, duration);
            if let Some(entry) = log_entry {
                entry.write(&result, duration);
            }
            result
        }
    }

    fn prepare(
        &self,
        request: Request<IncomingBody>,
        caller: &mut Caller,
    ) -> Result<(Rc<KeyedRequest>, Rc<WorkerSnapshot>), ProxyError> {
        let (mut parts, incoming) = request.into_parts();
        // This comes first, because it also looks after the body of a request that is refused.
        let body = RequestBody::new(incoming, &parts.headers, &caller.active_request);
        self.context.check_memory()?;
        let view = self.ring.view().ok_or_else(|| self.no_ring_error())?;
        let key_hash = hash_key(&parts, &view.snapshot)?;

        let routing = view.snapshot.routing();
        // One connection cannot be upgraded to several members, and an offer to upgrade must not
        // let a write skip the others.
        if view.snapshot.may_replicate_writes() && !message::is_read(&parts, &routing.read_paths) {
            parts.headers.remove(UPGRADE);
        }
        let head = caller.read_head(parts, &routing.read_paths)?;
        let exchange = Exchange::start(
            self.context.clone(),
            head,
            body,
            caller,
            routing.timeout.to_std(),
        );
        if !exchange.head.is_read && view.snapshot.is_store() {
            exchange.take_stamp();
        }
        let request = Rc::new(KeyedRequest { exchange, key_hash });
        self.count(&request, &view.snapshot);
        Ok((request, view))
    }

    /// Retries and hedges are not counted: they show a member's trouble, and not a key's demand.
    fn count(&self, request: &KeyedRequest, snapshot: &Snapshot) {
        let Some(counters) = &snapshot.counters else {
            return;
        };
        let partition = snapshot.partition(request.key_hash);
        if request.exchange.head.is_read {
            counters.count_read(self.worker, partition);
        } else {
            counters.count_write(self.worker, partition);
        }
    }

    async fn route(
        &self,
        request: &Rc<KeyedRequest>,
        mut view: Rc<WorkerSnapshot>,
    ) -> Result<MemberResponse, ProxyError> {
        let mut ring_wait = RingWait::default();
        let result = loop {
            let outcome = match delivery(request, &view.snapshot) {
                Delivery::OneMember(read) => {
                    failover::send(request, &view, read, &self.ring, &mut ring_wait).await
                }
                Delivery::Owner => Box::pin(owner::send(request, view.clone(), &self.ring)).await,
                Delivery::QuorumRead => {
                    Box::pin(replicated::read(request, &view, &self.ring, &mut ring_wait)).await
                }
                Delivery::ReplicatedWrite => {
                    let write = replicated::write(request, &view, &self.ring, &self.background);
                    let result = Box::pin(write).await;
                    result.map_or_else(Outcome::Error, Outcome::Response)
                }
            };
            match outcome {
                Outcome::Response(response) => {
                    let partition = view.snapshot.partition(request.key_hash);
                    let exchange = &request.exchange;
                    break check_refusal(response, exchange, &view.snapshot, partition);
                }
                Outcome::Error(error) => break Err(error),
                Outcome::Reroute(newer_view) => view = newer_view,
            }
            request.exchange.count_retry();
        };
        result.map_err(|error| request.exchange.final_error(error))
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
    if snapshot.is_exclusive() {
        return Delivery::Owner;
    }
    let head = &request.exchange.head;
    if head.is_read {
        return match snapshot.routing().read {
            Read::Quorum if head.offers_upgrade => Delivery::OneMember(Read::Primary),
            Read::Quorum => Delivery::QuorumRead,
            read => Delivery::OneMember(read),
        };
    }
    // During a hand-off, even a write to the primary must also reach the newcomers.
    let partition = snapshot.partition(request.key_hash);
    let is_handing_off = snapshot.layout().handoff(partition).is_some();
    if snapshot.write_of(partition) == Write::Primary && !is_handing_off {
        Delivery::OneMember(Read::Primary)
    } else {
        Delivery::ReplicatedWrite
    }
}
