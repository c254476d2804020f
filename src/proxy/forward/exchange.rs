//! A caller's request, over all of its attempts.

use super::caller::Caller;
use super::context::ForwardContext;
use super::failure::{Failure, Processed};
use crate::proxy::message::{Cause, ProxyError, RequestBody, RequestHead};
use crate::proxy::state::new_stamp;
use crate::proxy::upstream::Protocol;
use http::{StatusCode, Version};
use std::cell::OnceCell;
use std::rc::Rc;
use std::time::Duration;
use tokio::time::{Instant, sleep_until};

pub struct Exchange {
    pub context: Rc<ForwardContext>,
    pub head: RequestHead,
    pub body: RequestBody,
    pub started_at: Instant,
    pub(super) protocol: Protocol,
    /// For a response's headers, over all attempts, unless the caller has set a deadline.
    routing_timeout: Duration,
    /// The first failure after which a member may have acted on the request.
    first_unsafe_failure: OnceCell<ProxyError>,
    stamp: OnceCell<u64>,
}

impl Exchange {
    pub fn start(
        context: Rc<ForwardContext>,
        head: RequestHead,
        body: RequestBody,
        caller: &Caller,
        routing_timeout: Duration,
    ) -> Self {
        context.retry_budget.deposit();
        let protocol = match head.version {
            Version::HTTP_2 => Protocol::Http2 {
                active_request: caller.active_request.clone(),
            },
            Version::HTTP_10 => Protocol::Http10,
            _ => Protocol::Http11,
        };
        Self {
            context,
            head,
            body,
            started_at: caller.started_at,
            protocol,
            routing_timeout,
            first_unsafe_failure: OnceCell::new(),
            stamp: OnceCell::new(),
        }
    }

    pub fn timeout(&self) -> Duration {
        self.head.grpc_timeout.unwrap_or(self.routing_timeout)
    }

    pub fn grpc_deadline(&self) -> Option<Instant> {
        Some(self.started_at + self.head.grpc_timeout?)
    }

    /// The Ring's timeout runs from the body's last progress, so that a long upload is not cut.
    pub fn deadline(&self) -> Instant {
        self.grpc_deadline().unwrap_or_else(|| {
            self.body.last_progress().unwrap_or(self.started_at) + self.routing_timeout
        })
    }

    pub fn is_past_deadline(&self) -> bool {
        Instant::now() >= self.deadline()
    }

    pub async fn wait_for_deadline(&self) {
        // An upload's progress moves the deadline.
        while !self.is_past_deadline() {
            sleep_until(self.deadline()).await;
        }
    }

    pub fn timeout_error(&self) -> ProxyError {
        ProxyError::new(
            Cause::Timeout,
            format!("no response within {:?}", self.timeout()),
        )
    }

    /// Fixes a write's place among the others now, before it waits for any connection.
    pub fn take_stamp(&self) {
        self.stamp.get_or_init(new_stamp);
    }

    /// The same for every attempt, at every member. It is taken only here if the Ring has become a
    /// store since the request came.
    pub(super) fn stamp(&self) -> u64 {
        *self.stamp.get_or_init(new_stamp)
    }

    pub fn count_retry(&self) {
        self.context.metrics.retries.inc();
    }

    pub fn remember_if_unsafe(&self, failure: &Failure) {
        if failure.processed == Processed::Maybe {
            self.first_unsafe_failure
                .get_or_init(|| failure.error.clone());
        }
    }

    /// The failure of an earlier attempt that a member may have acted on all the same.
    pub fn unsafe_failure(&self) -> Option<&ProxyError> {
        self.first_unsafe_failure.get()
    }

    /// The error for the caller. A 503 promises that no member acted, so it gives way to an earlier
    /// failure after which one may have.
    pub fn final_error(&self, last_error: ProxyError) -> ProxyError {
        let promises_no_effect = last_error.cause.status() == StatusCode::SERVICE_UNAVAILABLE;
        match self.first_unsafe_failure.get() {
            Some(earlier_error) if promises_no_effect => earlier_error.clone(),
            _ => last_error,
        }
    }
}
