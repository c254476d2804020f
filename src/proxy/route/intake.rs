//! Takes a caller's request in: checks it, finds its key, and counts it.

mod json_body;
mod new_key;

use super::gateway::{self, Gateway};
use super::request::{KeyedRequest, NewCookie};
use crate::proxy::forward::{Caller, Exchange, ForwardContext};
use crate::proxy::key::{self, X_FORWARDED_FOR};
use crate::proxy::message::{self, Cause, IncomingBody, Prefetched, ProxyError, RequestBody, grpc};
use crate::proxy::state::{Snapshot, WorkerRing, WorkerSnapshot};
use crate::ring::hash::key_hash;
use crate::ring::routing::MissingKey;
use http::header::{EXPECT, UPGRADE};
use http::{Request, request};
use std::net::IpAddr;
use std::rc::Rc;

/// Each worker has one for each ring.
pub struct Intake {
    /// The index of that worker.
    pub worker: usize,
    pub ring: Rc<WorkerRing>,
    /// What callers are told until there is a ring.
    pub no_ring_error: ProxyError,
    pub context: Rc<ForwardContext>,
    pub cookie_attributes: Option<String>,
    pub gateway: Option<Gateway>,
}

/// A request, and the ring that its key was read by.
pub type Routable = (Rc<KeyedRequest>, Rc<WorkerSnapshot>);

pub enum Progress {
    Keyed(Routable),
    /// Its key may be in its body.
    NeedsBody(Box<Arrival>),
}

/// A request whose key is not known yet.
pub struct Arrival {
    head: request::Parts,
    body: RequestBody,
    peer: IpAddr,
    view: Rc<WorkerSnapshot>,
}

struct FoundKey {
    hash: u64,
    new_cookie: Option<Box<NewCookie>>,
}

impl Intake {
    /// All that needs no waiting, which for most requests is everything.
    pub(super) fn begin(
        &self,
        request: Request<IncomingBody>,
        peer: IpAddr,
        caller: &mut Caller,
    ) -> Result<Progress, ProxyError> {
        let (mut head, incoming) = request.into_parts();
        // This comes first, because it also looks after the body of a request that is refused.
        let body = RequestBody::new(incoming, &head.headers, &caller.active_request);
        self.context.check_memory()?;
        let view = self.ring.view().ok_or_else(|| self.no_ring_error.clone())?;
        if self.gateway.is_some() {
            gateway::screen_request(&mut head, &body, &view.snapshot)?;
        }

        let arrival = Arrival {
            head,
            body,
            peer,
            view,
        };
        match arrival.read_key(None) {
            Err(key::Error::BodyUnread) => Ok(Progress::NeedsBody(Box::new(arrival))),
            key_hash => self.finish(arrival, key_hash, caller).map(Progress::Keyed),
        }
    }

    pub(super) async fn read_body(
        &self,
        mut arrival: Box<Arrival>,
        caller: &mut Caller,
    ) -> Result<Routable, ProxyError> {
        let mut start = Prefetched::default();
        // A gRPC caller may send nothing until the member has answered.
        if !grpc::is_grpc(&arrival.head.headers) {
            let budget = &self.context.memory.body_budget;
            let timeout = arrival.view.snapshot.routing().timeout.to_std();
            let read = json_body::read(&arrival.body, budget, timeout).await;
            // Otherwise the connection would go on waiting for the rest of a body that has stalled.
            start = read.inspect_err(|_| caller.active_request.set_may_leave_body_unread(true))?;
            // The caller has been told to go on, so the member is not asked.
            arrival.head.headers.remove(EXPECT);
        }
        if let Some(newest) = self.ring.view() {
            arrival.view = newest;
        }

        let key_hash = arrival.read_key(Some(&start.data));
        arrival.body.put_back(start);
        self.finish(*arrival, key_hash, caller)
    }

    fn finish(
        &self,
        arrival: Arrival,
        key_hash: Result<Option<u64>, key::Error>,
        caller: &mut Caller,
    ) -> Result<Routable, ProxyError> {
        let Arrival {
            mut head,
            body,
            peer,
            view,
        } = arrival;
        let snapshot = &view.snapshot;
        let key = match key_hash.map_err(bad_key)? {
            Some(hash) => FoundKey {
                hash,
                new_cookie: None,
            },
            None => self.replace_missing_key(&head, snapshot)?,
        };

        let routing = snapshot.routing();
        // One connection cannot be upgraded to several members, and an offer to upgrade must not
        // let a write skip the others.
        if snapshot.may_replicate_writes() && !message::is_read(&head, &routing.read_paths) {
            head.headers.remove(UPGRADE);
        }
        let forwarded_for = self
            .gateway
            .as_ref()
            .and_then(|_| gateway::forwarded_for(&head.headers, peer));
        let mut head = caller.read_head(head, &routing.read_paths)?;
        if let Some(addresses) = forwarded_for {
            head.set_header(X_FORWARDED_FOR, addresses);
        }

        let timeout = routing.timeout.to_std();
        let exchange = Exchange::start(self.context.clone(), head, body, caller, timeout);
        if !exchange.head.is_read && snapshot.is_store() {
            exchange.take_stamp();
        }
        let request = Rc::new(KeyedRequest {
            exchange,
            key_hash: key.hash,
            new_cookie: key.new_cookie,
        });
        self.count(&request, snapshot);
        Ok((request, view))
    }

    fn replace_missing_key(
        &self,
        head: &request::Parts,
        snapshot: &Snapshot,
    ) -> Result<FoundKey, ProxyError> {
        let routing = snapshot.routing();
        match (routing.missing_key, routing.first_cookie()) {
            (MissingKey::Any, _) => Ok(FoundKey {
                hash: fastrand::u64(..),
                new_cookie: None,
            }),
            (MissingKey::Cookie, Some(name)) => {
                let key = new_key::draw(snapshot);
                let attributes = self.cookie_attributes.as_deref();
                Ok(FoundKey {
                    hash: key_hash(key.as_bytes()),
                    new_cookie: new_key::cookie(name, &key, attributes, head).map(Box::new),
                })
            }
            (MissingKey::Reject, _) | (MissingKey::Cookie, None) => {
                let detail = format!("the request needs {}", snapshot.key_reader.description);
                Err(ProxyError::new(Cause::MissingKey, detail))
            }
        }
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
}

impl Arrival {
    /// The hash of its key, if it has one.
    fn read_key(&self, body: Option<&[u8]>) -> Result<Option<u64>, key::Error> {
        let request = key::Request {
            head: &self.head,
            peer: self.peer,
            body,
        };
        let key = self.view.snapshot.key_reader.read(request)?;
        Ok(key.map(|key| key_hash(&key)))
    }
}

fn bad_key(error: key::Error) -> ProxyError {
    let cause = match error {
        key::Error::TooLong => Cause::KeyTooLong,
        key::Error::Repeated(_) | key::Error::DotSegment => Cause::AmbiguousKey,
        key::Error::BodyUnread => Cause::MissingKey,
    };
    ProxyError::new(cause, error.to_string())
}
