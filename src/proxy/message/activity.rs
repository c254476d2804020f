//! Tells a caller's connection where its messages begin and end, which hyper does not.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};

#[derive(Default)]
struct Flags {
    /// A request's head is incomplete, so the header timeout runs.
    awaits_head: AtomicBool,
    has_close_delimited_body: AtomicBool,
}

/// The connection's side.
pub struct ConnectionActivity(Arc<Flags>);

/// Makes an [`ActiveRequest`] for each request. It does not itself count as activity.
pub struct RequestTracker(Weak<Flags>);

/// Held by each part of a request or response that is under way. The connection is idle once all
/// of them are dropped.
#[derive(Clone)]
pub struct ActiveRequest(Arc<Flags>);

impl ConnectionActivity {
    /// A new connection awaits its first head at once.
    pub fn new() -> Self {
        let activity = Self(Arc::default());
        activity.set_awaits_head(true);
        activity
    }

    pub fn tracker(&self) -> RequestTracker {
        RequestTracker(Arc::downgrade(&self.0))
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

    pub fn has_close_delimited_body(&self) -> bool {
        self.0.has_close_delimited_body.load(Relaxed)
    }
}

impl RequestTracker {
    /// Call this when a request's head is complete.
    pub fn begin_request(&self) -> ActiveRequest {
        let flags = self.0.upgrade().unwrap_or_default();
        flags.awaits_head.store(false, Relaxed);
        ActiveRequest(flags)
    }
}

impl ActiveRequest {
    /// Says that only a close will mark the end of the response's body. Any other end of the
    /// connection must then be a reset, or the caller would take a partial body for whole.
    pub fn mark_body_close_delimited(&self) {
        self.0.has_close_delimited_body.store(true, Relaxed);
    }
}
