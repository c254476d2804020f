//! Takes a caller's request to its response.

use super::access_log::AccessLog;
use super::failover::{self, Outcome};
use super::intake::{Intake, Progress};
use super::request::KeyedRequest;
use super::ring_wait::RingWait;
use super::{owner, replicated};
use crate::proxy::forward::{Caller, MemberResponse, ResponseBody, caller_response, check_refusal};
use crate::proxy::message::{ActiveRequest, IncomingBody, ProxyError, Responder};
use crate::proxy::state::{BackgroundTasks, Snapshot, WorkerSnapshot};
use crate::ring::routing::{Read, Write};
use http::{Request, Response};
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;

/// Each worker has one for each ring.
pub struct Router {
    pub intake: Intake,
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
        peer: IpAddr,
        active_request: ActiveRequest,
    ) -> impl Future<Output = Result<Response<ResponseBody>, ProxyError>> {
        let log_entry = self.access_log.begin(&request);
        let mut caller = Caller::new(&request, active_request);
        let progress = self.intake.begin(request, peer, &mut caller);

        async move {
            let routable = match progress {
                Ok(Progress::Keyed(routable)) => Ok(routable),
                Ok(Progress::NeedsBody(arrival)) => {
                    Box::pin(self.intake.read_body(arrival, &mut caller)).await
                }
                Err(error) => Err(error),
            };
            let routed = match routable {
                Ok((request, view)) => self.route(&request, view).await,
                Err(error) => Err(error),
            };
            let (started_at, version) = (caller.started_at, caller.version);
            let context = &self.intake.context;
            let mut result = caller_response(routed, caller, context, Responder::Proxy);

            let duration = started_at.elapsed();
            let status = match &result {
                Ok(response) => response.status(),
                Err(reset) => reset.cause.status(),
            };
            context.metrics.record_response(status, duration);
            if let Some(entry) = log_entry {
                entry.write(&result, duration);
            }
            if let (Some(gateway), Ok(response)) = (&self.intake.gateway, &mut result) {
                gateway.screen_response(response, version);
            }
            result
        }
    }

    async fn route(
        &self,
        request: &Rc<KeyedRequest>,
        mut view: Rc<WorkerSnapshot>,
    ) -> Result<MemberResponse, ProxyError> {
        let ring = &self.intake.ring;
        let mut ring_wait = RingWait::default();
        let result = loop {
            let outcome = match delivery(request, &view.snapshot) {
                Delivery::OneMember(read) => {
                    failover::send(request, &view, read, ring, &mut ring_wait).await
                }
                Delivery::Owner => Box::pin(owner::send(request, view.clone(), ring)).await,
                Delivery::QuorumRead => {
                    Box::pin(replicated::read(request, &view, ring, &mut ring_wait)).await
                }
                Delivery::ReplicatedWrite => {
                    let write = replicated::write(request, &view, ring, &self.background);
                    let result = Box::pin(write).await;
                    result.map_or_else(Outcome::Error, Outcome::Response)
                }
            };
            match outcome {
                Outcome::Response(mut response) => {
                    if let Some(cookie) = &request.new_cookie {
                        cookie.add_to(response.headers_mut());
                    }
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
