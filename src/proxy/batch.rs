//! Sends the small messages of a thread's connections in batches.
//!
//! A `send` runs so much of the kernel that the code after it finds the processor's caches cold. So the tasks that are
//! ready run first, and then their messages go out one after another. Nothing waits for a timer, or for more requests.

use crate::service::Task;
use bytes::{Buf, Bytes};
use std::io::{self, IoSlice};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Context, Poll, Waker, ready};
use std::{cell::RefCell, future::poll_fn, pin::Pin};
use tokio::{io::AsyncWrite, net::tcp::OwnedWriteHalf};

/// A larger message is not worth copying, and is written at once.
const SMALL_MESSAGE: usize = 4096;
const BATCH_BYTES: usize = 128 << 10;

/// A connection's sending half. It holds back one message at most, so order and back-pressure are the socket's own.
/// It is only ever on one thread; the lock is because hyper upgrades only a connection that is `Send`.
pub struct Outlet(Mutex<State>);

struct State {
    /// Only drop takes it.
    socket: Option<OwnedWriteHalf>,
    last: Message,
    /// Who waits for that message to go.
    writer: Option<Waker>,
}

enum Message {
    Sent,
    Batched,
    /// The socket was full, and a task is sending the rest.
    Blocked {
        _task: Task,
    },
    Failed(io::ErrorKind),
}

#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    /// Whose the bytes are, in order, and how many.
    messages: Vec<(Arc<Outlet>, usize)>,
}

thread_local!(static BATCH: RefCell<Batch> = RefCell::default());

impl Outlet {
    pub fn new(socket: OwnedWriteHalf) -> Arc<Self> {
        Arc::new(Self(Mutex::new(State { socket: Some(socket), last: Message::Sent, writer: None })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A small message's failure is reported by the next write.
    pub fn poll_write(self: &Arc<Self>, cx: &mut Context<'_>, slices: &[IoSlice<'_>]) -> Poll<io::Result<usize>> {
        let (mut state, length) = (self.state(), slices.iter().map(|slice| slice.len()).sum());
        ready!(state.poll_sent(cx))?;
        if length > SMALL_MESSAGE {
            return Pin::new(state.socket()).poll_write_vectored(cx, slices);
        }
        state.last = Message::Batched;
        drop(state);
        BATCH.with_borrow_mut(|batch| batch.add(self.clone(), slices, length));
        Poll::Ready(Ok(length))
    }

    pub fn poll_shutdown(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut state = self.state();
        ready!(state.poll_sent(cx))?;
        Pin::new(state.socket()).poll_shutdown(cx)
    }

    fn send(self: &Arc<Self>, message: &[u8]) {
        let mut state = self.state();
        let written = match state.socket().try_write(message) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => 0,
            Ok(written) if written < message.len() => written,
            result => return state.settle(result.map(drop)),
        };
        let rest = send_rest(Arc::downgrade(self), Bytes::copy_from_slice(&message[written..]));
        state.last = Message::Blocked { _task: Task::spawn(rest) };
    }
}

/// Does not keep the connection open, as its peer may never read again.
fn send_rest(outlet: Weak<Outlet>, mut rest: Bytes) -> impl Future<Output = ()> {
    poll_fn(move |cx| {
        let Some(outlet) = outlet.upgrade() else { return Poll::Ready(()) };
        let (mut state, mut result) = (outlet.state(), Ok(()));
        while result.is_ok() && !rest.is_empty() {
            result = ready!(Pin::new(state.socket()).poll_write(cx, &rest)).map(|written| rest.advance(written));
        }
        state.settle(result);
        Poll::Ready(())
    })
}

impl State {
    fn socket(&mut self) -> &mut OwnedWriteHalf {
        self.socket.as_mut().expect("only drop takes the socket")
    }

    fn poll_sent(&mut self, cx: &Context<'_>) -> Poll<io::Result<()>> {
        match self.last {
            Message::Sent => Poll::Ready(Ok(())),
            Message::Failed(kind) => Poll::Ready(Err(kind.into())),
            Message::Batched | Message::Blocked { .. } => {
                self.writer = Some(cx.waker().clone());
                Poll::Pending
            }
        }
    }

    fn settle(&mut self, result: io::Result<()>) {
        self.last = result.map_or_else(|error| Message::Failed(error.kind()), |()| Message::Sent);
        self.writer.take().into_iter().for_each(Waker::wake);
    }
}

impl Drop for State {
    /// The half would shut down as it drops, and a connection that is broken off must not seem to have ended well.
    fn drop(&mut self) {
        self.socket.take().into_iter().for_each(OwnedWriteHalf::forget);
    }
}

impl Batch {
    fn add(&mut self, outlet: Arc<Outlet>, slices: &[IoSlice<'_>], length: usize) {
        if self.bytes.len() + length > BATCH_BYTES {
            self.send();
        }
        if self.messages.is_empty() {
            // A new task runs after those that are ready now.
            tokio::task::spawn_local(async { BATCH.with_borrow_mut(Self::send) });
        }
        slices.iter().for_each(|slice| self.bytes.extend_from_slice(slice));
        self.messages.push((outlet, length));
    }

    fn send(&mut self) {
        let mut bytes = self.bytes.as_slice();
        for (outlet, length) in self.messages.drain(..) {
            let (message, later) = bytes.split_at(length);
            outlet.send(message);
            bytes = later;
        }
        self.bytes.clear();
    }
}
