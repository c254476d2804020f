//! Delivers a request to one member, and says of a failure whether the member may have acted on it.

use super::headers::Head;
use super::pool::{Lease, Pool};
use super::refusal::{Cause, Refusal};
use super::replay::{Replay, RequestBody};
use super::worker::{View, Worker};
use crate::ring::headers::{
    RINGWAY_ERROR, RINGWAY_GUARD, RINGWAY_MEMBER, RINGWAY_PARTITION, RINGWAY_RING, RINGWAY_VERSION,
};
use crate::service::causes;
use http::{HeaderMap, Request, Response, StatusCode};
use hyper::body::Incoming;
use std::{cell::OnceCell, error::Error, io, rc::Rc, sync::Arc, time::Duration};
use tokio::time::{Instant, timeout};

/// RFC 9110, 10.1.1: a member that does not know `Expect` never asks for the body.
const CONTINUE_PATIENCE: Duration = Duration::from_secs(1);
/// One member may close one connection after another, as when it restarts its workers.
const TRIES_AT_ONE_MEMBER: usize = 3;

/// A caller's request.
pub struct Exchange {
    pub worker: Rc<Worker>,
    pub head: Head,
    pub body: Replay,
    pub hash: u64,
    pub began: Instant,
    pub timeout: Duration,
    /// The first failure after which a member may have acted on the request.
    pub doubt: OnceCell<Refusal>,
}

/// What a request was routed by. A guard adds none.
#[derive(Clone)]
pub struct Stamp {
    pub view: Rc<View>,
    pub partition: usize,
}

/// It travels in a box, as each layer that it passes through would copy it.
pub struct Answer {
    pub response: Response<Incoming>,
    pub lease: Lease,
}

pub struct Failure {
    /// The member may have acted on the request.
    pub sent: bool,
    pub refusal: Refusal,
}

impl Failure {
    pub fn new(sent: bool, member: &str, what: impl std::fmt::Display) -> Self {
        let cause = if sent {
            Cause::MemberFailed
        } else {
            Cause::NoLiveReplica
        };
        Self {
            sent,
            refusal: cause.because(format!("{member}: {what}")),
        }
    }
}

impl Exchange {
    /// The timeout runs from when the body last moved, so a long upload is not cut.
    pub fn deadline(&self) -> Instant {
        self.body.last_progress().unwrap_or(self.began) + self.timeout
    }

    pub fn timed_out(&self) -> Refusal {
        Cause::Timeout.because(format!("no response within {:?}", self.timeout))
    }

    /// A 503 says that no member acted, so the caller never gets one after a try that left that in doubt.
    pub fn truthful(&self, last: Refusal) -> Refusal {
        self.doubt
            .get()
            .filter(|_| last.cause.status() == StatusCode::SERVICE_UNAVAILABLE)
            .cloned()
            .unwrap_or(last)
    }

    /// The body again, if it is safe and affordable to try once more after this failure.
    pub fn retry_after(&self, failure: &Failure) -> Option<RequestBody> {
        if failure.sent {
            self.doubt.get_or_init(|| failure.refusal.clone());
        }
        let body = self.body.reader()?;
        (!failure.sent || (self.head.method.is_idempotent() && self.worker.budget.spend()))
            .then_some(body)
    }

    pub async fn deliver(
        &self,
        pool: &Rc<Pool>,
        stamp: Option<&Stamp>,
        mut body: RequestBody,
    ) -> Result<Box<Answer>, Failure> {
        let mut tries = 0;
        loop {
            tries += 1;
            // The other idle HTTP/1 connections may be as stale as the one that failed.
            let pooled = (tries == 1)
                .then(|| pool.reuse(self.head.version))
                .flatten();
            let mut lease = match pooled {
                Some(lease) => lease,
                None => Box::pin(self.connect(pool)).await?,
            };
            let mut error = match lease.send(self.request(pool, stamp, body)).await {
                Ok(response)
                    if response.status().is_server_error()
                        && response.headers().contains_key(RINGWAY_GUARD) =>
                {
                    return Err(self.failed_behind_guard(pool, response.headers()));
                }
                Ok(response) => {
                    pool.peer.answered();
                    lease.status = Some(response.status());
                    return Ok(Box::new(Answer { response, lease }));
                }
                Err(error) => error,
            };
            if self.body.is_broken() {
                return Err(Failure {
                    sent: true,
                    refusal: Cause::BadRequest.because("the request's body broke off"),
                });
            }
            let (handed_back, error) = (error.take_message().is_some(), error.into_error());
            let reset = error
                .source()
                .and_then(|source| source.downcast_ref::<h2::Error>());
            let failure = Failure::new(
                !handed_back && !reset.is_some_and(was_refused),
                &pool.peer.name,
                causes(&error),
            );
            if !error.is_user() && !reset.is_some_and(h2::Error::is_reset) {
                lease.discard();
            }
            // A pooled connection that closes under a request says nothing about its member.
            let stale = !failure.sent
                || (lease.reused
                    && reset.is_none_or(|reset| !reset.is_reset())
                    && !error.is_timeout());
            match (stale && !error.is_user() && tries < TRIES_AT_ONE_MEMBER)
                .then(|| self.retry_after(&failure))
                .flatten()
            {
                Some(again) => body = again,
                None => {
                    if error.is_timeout() {
                        pool.peer.pass_over(self.worker.connect_timeout());
                    } else if !error.is_user() {
                        pool.peer.failed(self.worker.connect_timeout());
                    }
                    return Err(failure);
                }
            }
            self.worker.shared.metrics.retries.inc();
        }
    }

    /// A guard's report on its application is that member's failure, and is treated as one.
    fn failed_behind_guard(&self, pool: &Pool, headers: &HeaderMap) -> Failure {
        let cause = headers
            .get(RINGWAY_ERROR)
            .and_then(|cause| cause.to_str().ok())
            .unwrap_or_default();
        if cause == Cause::Timeout.name() {
            return Failure {
                sent: true,
                refusal: self.timed_out(),
            };
        }
        if cause != Cause::Moved.name() {
            pool.peer.failed(self.worker.connect_timeout());
        }

        let unsent = [Cause::NoLiveReplica, Cause::TooManyConnections]
            .map(Cause::name)
            .contains(&cause);
        Failure::new(
            !unsent,
            &pool.peer.name,
            format_args!("its guard says {cause}"),
        )
    }

    async fn connect(&self, pool: &Rc<Pool>) -> Result<Lease, Failure> {
        let limit = self.worker.connect_timeout();
        pool.open(self.head.version, limit).await.map_err(|error| {
            if is_members_fault(&error) {
                pool.peer.pass_over(limit);
            }
            Failure::new(
                false,
                &pool.peer.name,
                format_args!("cannot connect: {error}"),
            )
        })
    }

    fn request(
        &self,
        pool: &Pool,
        stamp: Option<&Stamp>,
        mut body: RequestBody,
    ) -> Request<RequestBody> {
        let mut headers = self.head.headers_to_send();
        if let Some(Stamp { view, partition }) = stamp {
            headers.insert(RINGWAY_RING, view.snapshot.id.clone());
            headers.insert(RINGWAY_VERSION, view.snapshot.version.clone());
            headers.insert(RINGWAY_PARTITION, (*partition).into());
            headers.insert(RINGWAY_MEMBER, pool.peer.header.clone());
        }

        // hyper tells the caller to continue when the body is first read, so that waits until the member has.
        let go_ahead = (self.body.is_streaming() && self.head.expects_continue())
            .then(|| Arc::new(tokio::sync::Notify::new()));
        if let Some(go_ahead) = go_ahead.clone() {
            body.gate = Some(Box::pin(async move {
                drop(timeout(CONTINUE_PATIENCE, go_ahead.notified()).await)
            }));
        }
        let mut request = Request::new(body);
        if let Some(go_ahead) = go_ahead {
            hyper::ext::on_informational(&mut request, move |interim| {
                if interim.status() == StatusCode::CONTINUE {
                    go_ahead.notify_one();
                }
            });
        }
        (*request.method_mut(), *request.uri_mut()) =
            (self.head.method.clone(), self.head.uri.clone());
        (*request.version_mut(), *request.headers_mut()) = (self.head.version, headers);
        request
    }
}

/// RFC 9113, 8.7: a refused stream, and one beyond a GOAWAY, were not processed.
fn was_refused(error: &h2::Error) -> bool {
    // h2 gives a GOAWAY, whatever its code, only to the streams beyond it.
    error.is_remote() && (error.is_go_away() || error.reason() == Some(h2::Reason::REFUSED_STREAM))
}

/// As against this process running out of descriptors or ports.
pub fn is_members_fault(error: &io::Error) -> bool {
    use io::ErrorKind::{
        ConnectionRefused, ConnectionReset, HostUnreachable, NetworkUnreachable, TimedOut,
    };
    matches!(
        error.kind(),
        ConnectionRefused | ConnectionReset | HostUnreachable | NetworkUnreachable | TimedOut
    )
}
