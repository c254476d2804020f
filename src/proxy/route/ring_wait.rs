//! After a 421, waits briefly for the newer ring that the member seems to have.

use super::request::KeyedRequest;
use crate::proxy::state::{Snapshot, WorkerRing, WorkerSnapshot};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, timeout_at};

/// For all of one request's waits together.
const MAX_WAIT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct RingWait {
    /// Set by the first wait.
    deadline: Option<Instant>,
}

impl RingWait {
    /// When this request's waits end. The first call starts the clock.
    fn deadline(&mut self, request: &KeyedRequest) -> Instant {
        *self.deadline.get_or_insert_with(|| {
            let longest = Instant::now() + MAX_WAIT;
            longest.min(request.exchange.deadline())
        })
    }

    /// A ring that may route the request otherwise than `used` did, if one comes in time.
    pub async fn newer_ring(
        &mut self,
        request: &KeyedRequest,
        used: &Snapshot,
        ring: &WorkerRing,
    ) -> Option<Rc<WorkerSnapshot>> {
        let deadline = self.deadline(request);
        if Instant::now() >= deadline {
            return None;
        }
        let newer_ring = next_ring(request, used, ring);
        timeout_at(deadline, newer_ring).await.ok()?
    }
}

/// A ring that may route the request otherwise than `used` did, however long that takes.
pub async fn next_ring(
    request: &KeyedRequest,
    used: &Snapshot,
    ring: &WorkerRing,
) -> Option<Rc<WorkerSnapshot>> {
    let partition = used.partition(request.key_hash);
    ring.wait_for(|current| may_route_otherwise(used, current, partition))
        .await
}

/// Whether the table has changed, owners now decide, or one of the row is now another pod.
fn may_route_otherwise(used: &Snapshot, current: &Snapshot, partition: usize) -> bool {
    if current.layout().id != used.layout().id || current.version() != used.version() {
        return true;
    }
    if current.is_exclusive() {
        return true;
    }
    let row = used.row(partition);
    row.iter()
        .any(|&member| !Arc::ptr_eq(current.peer(member), used.peer(member)))
}
