//! Judges what a read says about its member's health, and records it.

use crate::proxy::forward::{Exchange, Failure, MemberResponse, Retry};
use crate::proxy::message::{Cause, grpc};
use crate::proxy::upstream::Peer;
use http::{StatusCode, Version};
use std::time::Duration;
use tokio::time::{Instant, timeout};

/// Some gRPC servers send their headers just ahead of an error's trailers. The wait is short,
/// because a stream's caller may be waiting for those headers.
const GRPC_FIRST_FRAME_WAIT: Duration = Duration::from_millis(100);
/// A caller with a shorter deadline than this cannot get a member passed over.
const MIN_BLAMED_WAIT: Duration = Duration::from_millis(100);

/// Whether the response says that this member cannot serve now, so that another might.
pub async fn is_sick_response(response: &mut MemberResponse, exchange: &Exchange) -> bool {
    if exchange.head.version == Version::HTTP_2 && grpc::is_grpc(response.headers()) {
        if response.grpc_status().is_none() && !exchange.body.is_streaming() {
            let _ = Box::pin(timeout(
                GRPC_FIRST_FRAME_WAIT,
                response.buffer_first_frame(),
            ))
            .await;
        }
        if response.grpc_status() == Some(grpc::UNAVAILABLE) {
            return true;
        }
    }
    matches!(
        response.status(),
        StatusCode::BAD_GATEWAY | StatusCode::SERVICE_UNAVAILABLE | StatusCode::GATEWAY_TIMEOUT
    )
}

/// A read that is open at a member.
pub struct OpenRead<'a> {
    peer: &'a Peer,
    exchange: &'a Exchange,
    /// When it was sent, if it has a gRPC deadline and no outcome yet.
    awaits_deadline_since: Option<Instant>,
}

impl<'a> OpenRead<'a> {
    pub fn begin(peer: &'a Peer, exchange: &'a Exchange) -> Self {
        peer.begin_read();
        Self {
            peer,
            exchange,
            awaits_deadline_since: exchange.grpc_deadline().map(|_| Instant::now()),
        }
    }

    pub fn succeed(mut self) {
        self.awaits_deadline_since = None;
        self.peer.record_good_read();
    }

    pub fn fail(mut self, failure: &Failure) {
        let is_members_fault = if failure.error.cause == Cause::Timeout {
            // `drop` judges a gRPC deadline. Waiting for the caller's bytes is no member's fault.
            if self.awaits_deadline_since.is_some() {
                return;
            }
            !self.exchange.body.is_streaming()
        } else {
            matches!(failure.retry, Retry::IfRead | Retry::IfIdempotent)
        };
        self.awaits_deadline_since = None;
        if is_members_fault {
            self.peer.record_failed_read();
        }
    }
}

/// A gRPC client cancels at its deadline, which comes just before the sidecar's. So a read that is
/// dropped after most of its time counts as timed out.
impl Drop for OpenRead<'_> {
    fn drop(&mut self) {
        let Some(since) = self.awaits_deadline_since else {
            return;
        };
        let most_of_its_time = self.exchange.timeout().mul_f64(0.8);
        if since.elapsed() >= most_of_its_time.max(MIN_BLAMED_WAIT)
            && !self.exchange.body.is_streaming()
        {
            self.peer.record_failed_read();
        }
    }
}
