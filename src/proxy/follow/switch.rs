//! When a Ring gets `exclusive`, ends the requests that its guard let in without a lease.

use crate::log_target;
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
        let drain_time = self.drain_time.current(&self.ring);
        let limit = drain_time.min(duration(LONGEST_SWITCH));
        while !self.fence.try_drain_all(limit) {
            sleep(DRAIN_POLL_INTERVAL).await;
        }
    }

    /// For a sidecar that cannot hold a lease. If it is a guard, its streams must end all the same.
    /// `shortfall` says what it then fails to do.
    pub async fn run_without_lease(self, shortfall: Option<&'static str>) {
        loop {
            self.ring.wait_until(Snapshot::is_exclusive).await;
            if let Some(shortfall) = shortfall {
                tracing::warn!(target: log_target::LEASE, "the Ring has exclusive, so {shortfall}");
            }
            self.end_open_requests().await;
            self.ring.wait_until(|it| !it.is_exclusive()).await;
        }
    }
}
