//! Makes a worker's small reads and writes in batches.
//!
//! A system call runs so much of the kernel that the code after it finds the processor's caches
//! cold. So each round reads from all the sockets that are ready, runs their tasks, and then sends
//! all that those wrote. Nothing waits for a timer, or for more requests.
//!
//! Writes that follow each other on one socket are joined, as h2 makes one for each DATA frame.
//! That saves up to a sixth of the CPU for small HTTP/2 requests.

use super::socket::SharedSocket;
use bytes::BytesMut;
use std::cell::RefCell;
use std::future::poll_fn;
use std::io::IoSlice;
use std::sync::Arc;
use std::task::{Poll, Waker};
use tokio::task::{coop::unconstrained, spawn_local};

/// A larger read is not worth copying, and is made by the task that wants it.
const MAX_READ_BYTES: usize = 16 << 10;
/// The same, for a write. A whole HTTP/2 frame fits.
pub(super) const MAX_WRITE_BYTES: usize = 17 << 10;
/// The most that joined writes may come to. It is all kept if the socket turns out to be full.
const MAX_JOINED_BYTES: usize = 68 << 10;
/// What a round's reads share. A task that does not take its bytes keeps all of it.
const READ_SPACE_BYTES: usize = 64 << 10;
/// What may wait to be sent, on one worker.
const MAX_UNSENT_BYTES: usize = 128 << 10;

#[derive(Default)]
struct Batch {
    readable: Vec<Arc<SharedSocket>>,
    /// The bytes of all `writes`, one after another.
    unsent: Vec<u8>,
    writes: Vec<QueuedWrite>,
    /// Wakes the task that runs the batch. `None` once it has been woken.
    waker: Option<Waker>,
}

struct QueuedWrite {
    socket: Arc<SharedSocket>,
    length: usize,
}

thread_local!(static BATCH: RefCell<Batch> = RefCell::default());

/// Starts the task that runs this thread's batches. Each thread with a `BatchedStream` needs one.
pub fn start() {
    let mut space = BytesMut::with_capacity(READ_SPACE_BYTES);
    let run_batches = poll_fn(move |cx| {
        BATCH.with_borrow_mut(|batch| {
            batch.waker = Some(cx.waker().clone());
            batch.write_all();
            batch.read_all(&mut space);
        });
        Poll::<()>::Pending
    });
    spawn_local(unconstrained(run_batches));
}

pub(super) fn queue_read(socket: Arc<SharedSocket>) {
    BATCH.with_borrow_mut(|batch| {
        batch.readable.push(socket);
        batch.schedule();
    });
}

pub(super) fn queue_write(socket: Arc<SharedSocket>, slices: &[IoSlice<'_>]) {
    BATCH.with_borrow_mut(|batch| {
        if batch.is_full() {
            batch.write_all();
        }
        let length = batch.append(slices);
        batch.writes.push(QueuedWrite { socket, length });
        batch.schedule();
    });
}

/// Adds to the last write that was queued, if that is this socket's and has room. Returns whether
/// it did.
pub(super) fn try_join_write(socket: &Arc<SharedSocket>, slices: &[IoSlice<'_>]) -> bool {
    BATCH.with_borrow_mut(|batch| {
        if batch.is_full() {
            return false;
        }
        let can_join = |last: &mut QueuedWrite| {
            Arc::ptr_eq(&last.socket, socket) && last.length + MAX_WRITE_BYTES <= MAX_JOINED_BYTES
        };
        let Some(mut last) = batch.writes.pop_if(can_join) else {
            return false;
        };
        last.length += batch.append(slices);
        batch.writes.push(last);
        true
    })
}

impl Batch {
    fn is_full(&self) -> bool {
        self.unsent.len() + MAX_WRITE_BYTES > MAX_UNSENT_BYTES
    }

    fn append(&mut self, slices: &[IoSlice<'_>]) -> usize {
        let start = self.unsent.len();
        for slice in slices {
            self.unsent.extend_from_slice(slice);
        }
        self.unsent.len() - start
    }

    /// A woken task runs after those that are already ready, so they can still join this batch.
    fn schedule(&mut self) {
        if let Some(waker) = self.waker.take() {
            waker.wake();
        }
    }

    fn read_all(&mut self, space: &mut BytesMut) {
        // The last round's tasks have usually taken their bytes, and left this memory in the cache.
        // That saves about 1% of the CPU, over an allocation for each read.
        let _ = space.try_reclaim(READ_SPACE_BYTES);
        for socket in self.readable.drain(..) {
            if space.capacity() < MAX_READ_BYTES {
                *space = BytesMut::with_capacity(READ_SPACE_BYTES);
            }
            socket.lock().read_for_waiting_task(space, MAX_READ_BYTES);
        }
    }

    fn write_all(&mut self) {
        let mut unsent = self.unsent.as_slice();
        for write in self.writes.drain(..) {
            let (bytes, rest) = unsent.split_at(write.length);
            write.socket.write_queued(bytes);
            unsent = rest;
        }
        self.unsent.clear();
    }
}
