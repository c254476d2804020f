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
/// A read that is dropped after this share of its gRPC deadline counts as timed out. The client
/// cancels at its own deadline, which comes just before the sidecar's.
const TIMED_OUT_SHARE: f64 = 0.8;

/// Gives a gRPC status that follows the headers at once the time to arrive.
pub async fn wait_for_early_status(response: &mut MemberResponse, exchange: &Exchange) {
    let may_follow = is_grpc(response, exchange) && response.grpc_status().is_none();
    if may_follow && !exchange.body.is_streaming() {
        let first_frame = timeout(GRPC_FIRST_FRAME_WAIT, response.buffer_first_frame());
        let _ = Box::pin(first_frame).await;
    }
}

/// Whether the response says that this member cannot serve now, so that another might.
pub fn is_sick_response(response: &MemberResponse, exchange: &Exchange) -> bool {
    if is_grpc(response, exchange) && response.grpc_status() == Some(grpc::UNAVAILABLE) {
        return true;
    }
    matches!(
        response.status(),
        StatusCode::BAD_GATEWAY | StatusCode::SERVICE_UNAVAILABLE | StatusCode::GATEWAY_TIMEOUT
    )
}

fn is_grpc(response: &MemberResponse, exchange: &Exchange) -> bool {
    exchange.head.version == Version::HTTP_2 && grpc::is_grpc(response.headers())
}

/// A read that is open at a member.
pub struct OpenRead<'a> {
    peer: &'a Peer,
    exchange: &'a Exchange,
    /// Noted only for a read with a gRPC deadline.
    sent_at: Option<Instant>,
    is_judged: bool,
}

impl<'a> OpenRead<'a> {
    pub fn begin(peer: &'a Peer, exchange: &'a Exchange) -> Self {
        peer.begin_read();
        Self {
            peer,
            exchange,
            sent_at: exchange.grpc_deadline().map(|_| Instant::now()),
            is_judged: false,
        }
    }

    pub fn succeed(mut self) {
        self.is_judged = true;
        self.peer.record_good_read();
    }

    pub fn fail(mut self, failure: &Failure) {
        self.is_judged = true;
        let is_members_fault = match failure.error.cause {
            Cause::Timeout => self.has_member_had_its_time(),
            Cause::Moved => false,
            _ => matches!(failure.retry, Retry::IfRead | Retry::IfIdempotent),
        };
        if is_members_fault {
            self.peer.record_failed_read();
        }
    }

    fn has_member_had_its_time(&self) -> bool {
        // Waiting for the caller's bytes is no member's fault.
        if self.exchange.body.is_streaming() {
            return false;
        }
        let most_of_deadline = self.exchange.timeout().mul_f64(TIMED_OUT_SHARE);
        self.sent_at
            .is_none_or(|sent_at| sent_at.elapsed() >= most_of_deadline.max(MIN_BLAMED_WAIT))
    }
}

impl Drop for OpenRead<'_> {
    fn drop(&mut self) {
        let has_grpc_deadline = self.sent_at.is_some();
        if !self.is_judged && has_grpc_deadline && self.has_member_had_its_time() {
            self.peer.record_failed_read();
        }
    }
}
