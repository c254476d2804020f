//! Says when to send a late copy again to a guard that lacked its ring.

use crate::service::Backoff;
use tokio::time::{Instant, sleep_until};

#[derive(Default)]
pub struct ResendTimer {
    backoff: Backoff,
    /// Kept, so that a wait that another event interrupts does not start again.
    due: Option<Instant>,
}

impl ResendTimer {
    pub async fn wait(&mut self) {
        let next = || Instant::now() + self.backoff.next_wait();
        sleep_until(*self.due.get_or_insert_with(next)).await;
        self.due = None;
    }
}
