//! Decides when to take an idle connection from hyper, which keeps 12 KiB for it. Starting hyper
//! again for each request would cost 5% more CPU, so a busy connection stays.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::time::{Instant, Sleep, sleep};

/// A connection is busy if its requests come closer together than this.
const BUSY_GAP: Duration = Duration::from_millis(250);

pub struct IdleTimer {
    /// `None` unless the connection is busy.
    timer: Option<Pin<Box<Sleep>>>,
    has_new_request: bool,
}

impl IdleTimer {
    /// For a connection that is not known to be busy.
    pub fn expired() -> Self {
        Self::after(Duration::MAX)
    }

    /// For a connection that has just been idle for `gap`.
    pub fn after(gap: Duration) -> Self {
        Self {
            timer: (gap < BUSY_GAP).then(|| Box::pin(sleep(BUSY_GAP))),
            has_new_request: false,
        }
    }

    pub fn record_request(&mut self) {
        self.has_new_request = true;
    }

    /// Poll it while the connection is idle. It is ready when hyper should give the connection up.
    pub fn poll_expired(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while let Some(timer) = &mut self.timer {
            ready!(timer.as_mut().poll(cx));
            if !std::mem::take(&mut self.has_new_request) {
                break;
            }
            timer.as_mut().reset(Instant::now() + BUSY_GAP);
        }
        Poll::Ready(())
    }
}
