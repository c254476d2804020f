//! When a Ring gets `exclusive`, ends the requests that its guard let in without a lease.

use crate::ownership::messages::LONGEST_SWITCH;
use crate::proxy::state::{CurrentRing, DRAIN_POLL_INTERVAL, DrainTime, Fence, Snapshot};
use crate::service::duration;
use std::sync::Arc;
use tokio::time::sleep;

pub struct Switch {
    pub ring: Arc<CurrentRing>,
    pub fence: Arc<Fence>,
    pub drain_time: DrainTime,
}

impl Switch {
    pub async fn end_open_requests(&self) {
        let drain_time = self.ring.get().map(|it| self.drain_time.under(&it));
        let limit = drain_time.unwrap_or_default().min(duration(LONGEST_SWITCH));
        while !self.fence.try_drain_all(limit) {
            sleep(DRAIN_POLL_INTERVAL).await;
        }
    }

    /// For a guard that cannot hold a lease. It owns nothing, so its streams must end all the same.
    pub async fn run_without_lease(self) {
        loop {
            self.ring.wait_until(Snapshot::is_exclusive).await;
            self.end_open_requests().await;
            self.ring.wait_until(|it| !it.is_exclusive()).await;
        }
    }
}
