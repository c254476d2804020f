//! What the routes for a member's own application and hook look at.

use crate::proxy::state::{CurrentRing, DrainTime, Fence, Lease, Snapshot};

pub struct MemberState<'a> {
    pub ring: &'a CurrentRing,
    pub fence: &'a Fence,
    pub lease: &'a Lease,
    pub drain_time: DrainTime,
}

impl MemberState<'_> {
    /// Waits for the requests that the guard let in, and that are stale under `snapshot`.
    pub async fn drain_stale(&self, snapshot: &Snapshot, member: &str) {
        let drain_time = self.drain_time.under(snapshot);
        self.fence
            .drain_stale(snapshot.layout(), member, drain_time)
            .await;
    }
}
