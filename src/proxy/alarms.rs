//! Timers that pass from one request to the next. Putting a timer off costs far less than making and cancelling one.

use std::{cell::RefCell, pin::Pin, task::Context, task::Poll};
use tokio::time::{Instant, Sleep, sleep_until};

const MAX_SPARE: usize = 1024;

#[derive(Default)]
pub struct Alarms(RefCell<Vec<Pin<Box<Sleep>>>>);

/// Resolves at its time. If it is dropped first, its task may still be woken then, for nothing.
pub struct Alarm<'a> {
    timer: Option<Pin<Box<Sleep>>>,
    home: &'a Alarms,
}

impl Alarms {
    pub fn at(&self, time: Instant) -> Alarm<'_> {
        let mut timer = self
            .0
            .borrow_mut()
            .pop()
            .unwrap_or_else(|| Box::pin(sleep_until(time)));
        timer.as_mut().reset(time);
        Alarm {
            timer: Some(timer),
            home: self,
        }
    }
}

impl Future for Alarm<'_> {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.timer
            .as_mut()
            .map_or(Poll::Ready(()), |timer| timer.as_mut().poll(cx))
    }
}

impl Drop for Alarm<'_> {
    fn drop(&mut self) {
        let mut spare = self.home.0.borrow_mut();
        if spare.len() < MAX_SPARE {
            spare.extend(self.timer.take());
        }
    }
}
