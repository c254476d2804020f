//! Timers that are reused from one request to the next. Postponing a timer costs far less than
//! creating and cancelling one.

use std::cell::RefCell;
use std::pin::Pin;
use std::task::{Context, Poll};
use tokio::time::{Instant, Sleep, sleep_until};

const MAX_IDLE_TIMERS: usize = 1024;

#[derive(Default)]
pub struct TimerPool {
    idle: RefCell<Vec<Pin<Box<Sleep>>>>,
}

/// Resolves at its deadline. If it is dropped first, its task may still get a spurious wake-up.
pub struct PooledTimer<'a> {
    /// `None` only during drop.
    timer: Option<Pin<Box<Sleep>>>,
    pool: &'a TimerPool,
}

impl TimerPool {
    pub fn sleep_until(&self, deadline: Instant) -> PooledTimer<'_> {
        let idle = self.idle.borrow_mut().pop();
        let mut timer = idle.unwrap_or_else(|| Box::pin(sleep_until(deadline)));
        timer.as_mut().reset(deadline);
        PooledTimer {
            timer: Some(timer),
            pool: self,
        }
    }
}

impl Future for PooledTimer<'_> {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        match &mut self.timer {
            Some(timer) => timer.as_mut().poll(cx),
            None => Poll::Ready(()),
        }
    }
}

impl Drop for PooledTimer<'_> {
    fn drop(&mut self) {
        let mut idle = self.pool.idle.borrow_mut();
        if idle.len() < MAX_IDLE_TIMERS
            && let Some(timer) = self.timer.take()
        {
            idle.push(timer);
        }
    }
}
