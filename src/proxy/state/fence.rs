//! The open requests that a guard has admitted, so that it can tell when the stale ones have ended.
//!
//! A hand-off may start to copy, and a member may drop a partition, only after that. A write
//! waits in the same way for the stale writes of its own partition.

use crate::replication::admission::{self, Request, RequestKind};
use crate::ring::Layout;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

/// How often a wait for stale requests looks again.
pub const DRAIN_POLL_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Default)]
pub struct Fence {
    requests: Mutex<OpenRequests>,
}

#[derive(Default)]
struct OpenRequests {
    last_id: u64,
    by_key: BTreeMap<Key, OpenRequest>,
}

/// In this order, a partition's stale writes lie side by side.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    kind: RequestKind,
    partition: usize,
    version: u64,
    id: u64,
}

struct OpenRequest {
    request: Request,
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
    key: Key,
    cancellation: Arc<Cancellation>,
}

impl Fence {
    /// Call this before checking the request against the ring. Then either `drain_stale` sees the
    /// request, or the check sees the new ring.
    pub fn enter(self: &Arc<Self>, request: Request) -> FenceEntry {
        let cancellation = Arc::<Cancellation>::default();
        let open = OpenRequest {
            request,
            stale_since: None,
            cancellation: cancellation.clone(),
        };

        let mut requests = self.lock();
        requests.last_id += 1;
        let key = Key {
            kind: request.kind,
            partition: request.partition,
            version: request.version,
            id: requests.last_id,
        };
        requests.by_key.insert(key, open);
        FenceEntry {
            fence: self.clone(),
            key,
            cancellation,
        }
    }

    /// Returns once each request that is stale under `layout` has ended, or has been cancelled
    /// after `drain_time`.
    pub async fn drain_stale(&self, layout: &Layout, member: &str, drain_time: Duration) {
        while !self.try_drain_stale(layout, member, drain_time) {
            sleep(DRAIN_POLL_INTERVAL).await;
        }
    }

    /// Cancels the stale requests whose drain time is over, and says whether that leaves none.
    fn try_drain_stale(&self, layout: &Layout, member: &str, drain_time: Duration) -> bool {
        let mut requests = self.lock();
        let all = requests.by_key.values_mut();
        let stale = all.filter(|open| admission::is_stale(layout, member, &open.request));
        cancel_overdue(stale, drain_time) == 0
    }

    /// The same for every open request, once the Ring has `exclusive`.
    pub fn try_drain_all(&self, drain_time: Duration) -> bool {
        cancel_overdue(self.lock().by_key.values_mut(), drain_time) == 0
    }

    /// The same for only those that must end before `admitted` starts. It looks at no other.
    pub fn try_drain_before(
        &self,
        admitted: &Request,
        layout: &Layout,
        drain_time: Duration,
    ) -> bool {
        let last_change = layout.last_change(admitted.partition);
        if admitted.kind != RequestKind::Write || last_change == 0 {
            return true;
        }
        let first_under = |version| Key {
            kind: RequestKind::Write,
            partition: admitted.partition,
            version,
            id: 0,
        };

        let mut requests = self.lock();
        let earlier = requests
            .by_key
            .range_mut(first_under(0)..first_under(last_change))
            .map(|(_, open)| open)
            .filter(|open| admission::must_end_first(layout, &open.request, admitted));
        cancel_overdue(earlier, drain_time) == 0
    }

    fn lock(&self) -> MutexGuard<'_, OpenRequests> {
        self.requests.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Cancels the requests whose drain time is over, and counts those that still have time.
fn cancel_overdue<'a>(
    stale: impl Iterator<Item = &'a mut OpenRequest>,
    drain_time: Duration,
) -> usize {
    let mut draining = 0;
    for open in stale {
        let stale_since = open.stale_since.get_or_insert_with(Instant::now);
        if stale_since.elapsed() < drain_time {
            draining += 1;
        } else {
            open.cancellation.is_cancelled.store(true, SeqCst);
            open.cancellation.notify.notify_waiters();
        }
    }
    draining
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
        self.fence.lock().by_key.remove(&self.key);
    }
}
