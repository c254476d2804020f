//! The open requests that a guard has admitted, so that it can tell when the stale ones have ended.
//!
//! A hand-off may start to copy, and a member may drop a partition, only after that.

use crate::ring::Layout;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// What a request was admitted for.
#[derive(Clone, Copy)]
pub struct Admission {
    pub partition: usize,
    /// The version of the ring that routed it.
    pub version: u64,
    pub kind: RequestKind,
}

#[derive(Clone, Copy)]
pub enum RequestKind {
    Read,
    Write,
}

impl Admission {
    /// Any change of its partition makes a write stale, but a read only if the member has lost it.
    fn is_stale(&self, layout: &Layout, member: &str) -> bool {
        if !layout.has_changed_since(self.partition, self.version) {
            return false;
        }
        match self.kind {
            RequestKind::Write => true,
            RequestKind::Read => !layout.holds_or_gains(member, self.partition),
        }
    }
}

#[derive(Default)]
pub struct Fence {
    requests: Mutex<OpenRequests>,
}

#[derive(Default)]
struct OpenRequests {
    last_id: u64,
    by_id: HashMap<u64, OpenRequest>,
}

struct OpenRequest {
    admission: Admission,
    /// When it was first found to be stale.
    stale_since: Option<Instant>,
    cancellation: Arc<Cancellation>,
}

#[derive(Default)]
struct Cancellation {
    is_cancelled: AtomicBool,
    notify: Notify,
}

/// Keeps a request in the fence. Hold it for as long as the response can still reach its caller.
pub struct FenceEntry {
    fence: Arc<Fence>,
    id: u64,
    cancellation: Arc<Cancellation>,
}

impl Fence {
    /// Call this before checking the request against the ring. Then either `drain_stale` sees the
    /// request, or the check sees the new ring.
    pub fn enter(self: &Arc<Self>, admission: Admission) -> FenceEntry {
        let cancellation = Arc::<Cancellation>::default();
        let request = OpenRequest {
            admission,
            stale_since: None,
            cancellation: cancellation.clone(),
        };

        let mut requests = self.lock();
        requests.last_id += 1;
        let id = requests.last_id;
        requests.by_id.insert(id, request);
        FenceEntry {
            fence: self.clone(),
            id,
            cancellation,
        }
    }

    /// Returns once each request that is stale under `layout` has ended, or has been cancelled
    /// after `drain_time`.
    pub async fn drain_stale(&self, layout: &Layout, member: &str, drain_time: Duration) {
        while self.cancel_overdue(layout, member, drain_time) > 0 {
            sleep(POLL_INTERVAL).await;
        }
    }

    /// Cancels the stale requests whose drain time is over, and counts those that still have time.
    fn cancel_overdue(&self, layout: &Layout, member: &str, drain_time: Duration) -> usize {
        let mut draining = 0;
        for request in self.lock().by_id.values_mut() {
            if !request.admission.is_stale(layout, member) {
                continue;
            }
            let stale_since = request.stale_since.get_or_insert_with(Instant::now);
            if stale_since.elapsed() < drain_time {
                draining += 1;
            } else {
                request.cancellation.is_cancelled.store(true, SeqCst);
                request.cancellation.notify.notify_waiters();
            }
        }
        draining
    }

    fn lock(&self) -> MutexGuard<'_, OpenRequests> {
        self.requests.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl FenceEntry {
    pub fn is_cancelled(&self) -> bool {
        self.cancellation.is_cancelled.load(SeqCst)
    }

    pub async fn cancelled(&self) {
        // Made before the check, so that a cancellation between the two is not missed.
        let notified = self.cancellation.notify.notified();
        if !self.is_cancelled() {
            notified.await;
        }
    }
}

impl Drop for FenceEntry {
    fn drop(&mut self) {
        self.fence.lock().by_id.remove(&self.id);
    }
}
