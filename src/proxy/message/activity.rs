//! What a request's parts tell the caller's connection, and each other: where messages begin and
//! end, how the caller gave up, and how much memory they hold.

use crate::proxy::capacity::{BLOCKED_SOCKET_BYTES, HeldIn, StreamAccount};
use h2::Reason;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};

/// Tells callers' HTTP/2 connections apart.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct ConnectionId(u64);

impl ConnectionId {
    pub fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

/// An HTTP/1 connection's requests share one. Each HTTP/2 stream has its own.
#[derive(Default)]
struct Shared {
    account: Arc<StreamAccount>,

    // For HTTP/1.
    /// A request's head is incomplete, so the header timeout runs.
    awaits_head: AtomicBool,
    has_close_delimited_body: AtomicBool,
    may_leave_body_unread: AtomicBool,
    is_write_blocked: AtomicBool,
    is_closing: AtomicBool,

    // For HTTP/2.
    connection: ConnectionId,
    reset_reason: OnceLock<Reason>,
}

/// The connection's side.
pub struct ConnectionActivity(Arc<Shared>);

/// Makes an [`ActiveRequest`] for each HTTP/1 request. It does not itself count as activity.
pub struct RequestTracker(Weak<Shared>);

/// Held by each part of a request or response that is under way. An HTTP/1 connection is idle once
/// all of them are dropped.
#[derive(Clone)]
pub struct ActiveRequest(Arc<Shared>);

impl ConnectionActivity {
    /// A new connection awaits its first head at once.
    pub fn new(account: Arc<StreamAccount>) -> Self {
        Self(Arc::new(Shared {
            account,
            awaits_head: AtomicBool::new(true),
            ..Shared::default()
        }))
    }

    pub fn tracker(&self) -> RequestTracker {
        RequestTracker(Arc::downgrade(&self.0))
    }

    pub fn account(&self) -> &StreamAccount {
        &self.0.account
    }

    pub fn is_idle(&self) -> bool {
        Arc::strong_count(&self.0) == 1
    }

    pub fn awaits_head(&self) -> bool {
        self.0.awaits_head.load(Relaxed)
    }

    pub fn set_awaits_head(&self, awaits_head: bool) {
        self.0.awaits_head.store(awaits_head, Relaxed);
    }

    pub fn set_write_blocked(&self, is_blocked: bool) {
        self.0.is_write_blocked.store(is_blocked, Relaxed);
        let held = if is_blocked { BLOCKED_SOCKET_BYTES } else { 0 };
        self.account().set_held(HeldIn::CallersSocket, held);
    }

    pub fn mark_closing(&self) {
        self.0.is_closing.store(true, Relaxed);
    }

    pub fn may_leave_body_unread(&self) -> bool {
        self.0.may_leave_body_unread.load(Relaxed)
    }

    pub fn has_close_delimited_body(&self) -> bool {
        self.0.has_close_delimited_body.load(Relaxed)
    }
}

impl RequestTracker {
    /// Whether hyper still has bytes that the socket turned down, or has begun to close it.
    pub fn is_writing_or_closing(&self) -> bool {
        self.0.upgrade().is_some_and(|shared| {
            shared.is_write_blocked.load(Relaxed) || shared.is_closing.load(Relaxed)
        })
    }

    /// Whether no request has begun or is under way.
    pub fn is_between_requests(&self) -> bool {
        let awaits_head = |shared: Arc<Shared>| shared.awaits_head.load(Relaxed);
        self.0.strong_count() == 1 && !self.0.upgrade().is_some_and(awaits_head)
    }

    /// Call this when a request's head is complete.
    pub fn begin_request(&self) -> ActiveRequest {
        let shared = self.0.upgrade().unwrap_or_default();
        shared.awaits_head.store(false, Relaxed);
        ActiveRequest(shared)
    }
}

impl ActiveRequest {
    pub fn on_http2(connection: ConnectionId, account: Arc<StreamAccount>) -> Self {
        Self(Arc::new(Shared {
            account,
            connection,
            ..Shared::default()
        }))
    }

    pub fn account(&self) -> &StreamAccount {
        &self.0.account
    }

    /// Says that only a close will mark the end of the response's body. Any other end of the
    /// connection must then be a reset, or the caller would take a partial body for whole.
    pub fn mark_body_close_delimited(&self) {
        self.0.has_close_delimited_body.store(true, Relaxed);
    }

    /// Whether the rest of the request's body is too much to read if no member wants it.
    pub fn may_leave_body_unread(&self) -> bool {
        self.0.may_leave_body_unread.load(Relaxed)
    }

    pub fn set_may_leave_body_unread(&self, may_leave: bool) {
        self.0.may_leave_body_unread.store(may_leave, Relaxed);
    }

    pub fn connection(&self) -> ConnectionId {
        self.0.connection
    }

    pub fn record_reset(&self, reason: Option<Reason>) {
        if let Some(reason) = reason {
            let _ = self.0.reset_reason.set(reason);
        }
    }

    /// The code with which the caller reset its stream, or else `CANCEL`.
    pub fn reset_reason(&self) -> Reason {
        self.0.reset_reason.get().copied().unwrap_or(Reason::CANCEL)
    }
}
