//! Makes a worker's small reads and writes in batches.
//!
//! A system call runs so much of the kernel that the code after it finds the processor's caches cold. So each round
//! reads from all the sockets that are ready, runs their tasks, and then sends all that those wrote. Nothing waits for
//! a timer, or for more requests.

use super::wire::Link;
use std::cell::RefCell;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::{future::poll_fn, io::IoSlice};
use tokio::task::{coop::unconstrained, spawn_local};

/// A larger read or write is not worth copying, and is made by its own task.
pub const SMALL_READ: usize = 16 << 10;
pub const SMALL_WRITE: usize = 4 << 10;
/// What may wait to be sent, on one worker.
const BATCH_BYTES: usize = 128 << 10;

#[derive(Default)]
struct Batch {
    readable: Vec<Arc<Link>>,
    unsent: Vec<u8>,
    /// Whose those bytes are, in order, and how many.
    messages: Vec<(Arc<Link>, usize)>,
    runner: Option<Waker>,
}

thread_local!(static BATCH: RefCell<Batch> = RefCell::default());

/// Call this on each thread that has wires.
pub fn start() {
    let mut scratch = vec![0; SMALL_READ];
    spawn_local(unconstrained(poll_fn(move |cx| {
        BATCH.with_borrow_mut(|batch| {
            batch.runner = Some(cx.waker().clone());
            batch.send();
            batch
                .readable
                .drain(..)
                .for_each(|link| link.receive(&mut scratch));
        });
        Poll::<()>::Pending
    })));
}

pub fn receive_soon(link: Arc<Link>) {
    BATCH.with_borrow_mut(|batch| {
        batch.readable.push(link);
        batch.schedule();
    });
}

pub fn send_soon(link: Arc<Link>, slices: &[IoSlice<'_>]) {
    BATCH.with_borrow_mut(|batch| {
        if batch.unsent.len() + SMALL_WRITE > BATCH_BYTES {
            batch.send();
        }
        let before = batch.unsent.len();
        slices
            .iter()
            .for_each(|slice| batch.unsent.extend_from_slice(slice));
        batch.messages.push((link, batch.unsent.len() - before));
        batch.schedule();
    });
}

impl Batch {
    /// A task that is woken runs after those that are ready already.
    fn schedule(&mut self) {
        if let Some(runner) = self.runner.take() {
            runner.wake();
        }
    }

    fn send(&mut self) {
        let mut unsent = self.unsent.as_slice();
        for (link, length) in self.messages.drain(..) {
            let (message, later) = unsent.split_at(length);
            link.send(message);
            unsent = later;
        }
        self.unsent.clear();
    }
}
