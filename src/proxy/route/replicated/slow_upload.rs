//! A body that is too large to buffer moves at its slowest reader's pace. This cancels the members
//! that keep a whole quorum waiting for too long.

use crate::proxy::forward::Exchange;
use crate::proxy::message::ReaderId;
use std::future::pending;
use std::time::Duration;
use tokio::time::sleep;

/// A member may hold up the others' upload for this long, plus half of the time since it began.
const GRACE: Duration = Duration::from_millis(500);
const CHECK_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Default)]
pub struct SlowUploads {
    stalled_for: Duration,
}

impl SlowUploads {
    /// Resolves when it is time to call [`Self::check`].
    pub async fn next_check(exchange: &Exchange) {
        if exchange.body.is_streaming() {
            sleep(CHECK_INTERVAL).await;
        } else {
            pending().await
        }
    }

    /// `can_do_without` says whether the request could succeed without the given readers.
    pub fn check(&mut self, exchange: &Exchange, can_do_without: impl Fn(&[ReaderId]) -> bool) {
        let stall = exchange.body.stall();
        if stall.slowest_readers.is_empty() || !can_do_without(&stall.lagging_readers) {
            return;
        }
        self.stalled_for += CHECK_INTERVAL;
        if self.stalled_for > GRACE + exchange.started_at.elapsed() / 2 {
            let is_slowest = |reader| stall.slowest_readers.contains(&reader);
            exchange.body.cancel_readers(is_slowest);
        }
    }
}
