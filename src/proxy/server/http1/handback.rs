//! Decides when hyper gives back a connection that is still open.

use super::detached::DetachedBody;
use super::idle::IdleTimer;
use crate::proxy::message::RequestTracker;
use hyper::body::Body;
use std::task::{Context, Poll, ready};

pub enum Handback {
    Idle,
    /// hyper has sent the head of the response that this belongs to.
    Body(Box<DetachedBody>),
}

/// What hyper has done since it was given the connection.
pub struct Progress {
    last_request: LastRequest,
    idle_timer: IdleTimer,
    pub detached_body: Option<Box<DetachedBody>>,
}

#[derive(Clone, Copy, PartialEq)]
enum LastRequest {
    None,
    MayHaveUnreadBody,
    Read,
}

impl Progress {
    pub fn new(idle_timer: IdleTimer) -> Self {
        Self {
            last_request: LastRequest::None,
            idle_timer,
            detached_body: None,
        }
    }

    pub fn record_request(&mut self, body: &impl Body) {
        self.idle_timer.record_request();
        self.last_request = if body.is_end_stream() {
            LastRequest::Read
        } else {
            LastRequest::MayHaveUnreadBody
        };
    }

    /// Call it after each poll of hyper.
    pub fn poll_handback(
        &mut self,
        tracker: &RequestTracker,
        cx: &mut Context<'_>,
    ) -> Poll<Handback> {
        if tracker.is_writing_or_closing() {
            return Poll::Pending;
        }
        if let Some(body) = self.detached_body.take() {
            return Poll::Ready(Handback::Body(body));
        }
        if self.last_request == LastRequest::None || !tracker.is_between_requests() {
            return Poll::Pending;
        }
        ready!(self.idle_timer.poll_expired(cx));

        // The rest of a body must never be taken for a request. hyper closes the connection if
        // there is any, but finds that out only at its next poll.
        if self.last_request == LastRequest::MayHaveUnreadBody {
            self.last_request = LastRequest::Read;
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(Handback::Idle)
    }
}
