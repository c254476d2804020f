//! A TCP connection whose small reads and writes are made by its worker's [`batch`].
//!
//! It holds one message at most each way, so order and back-pressure are the socket's own.

use super::batch;
use crate::service::OwnedTask;
use bytes::{Buf, Bytes};
use std::io::{self, IoSlice};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Context, Poll, Wake, Waker, ready};
use std::{future::poll_fn, pin::Pin, time::Duration};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

pub struct Wire {
    link: Arc<Link>,
    bell: Waker,
}

/// What a wire shares with the batch, on one thread. It has a lock as hyper upgrades only what is `Send`.
pub struct Link(Mutex<State>);

/// What tokio wakes when the socket is readable. The socket owns it, so it must not own the socket.
struct Bell(Weak<Link>);

struct State {
    stream: TcpStream,
    /// Who waits for the bell, and how much it has room for.
    reader: Option<(Waker, usize)>,
    received: Option<io::Result<Bytes>>,
    /// Who waits for the last message to go.
    writer: Option<Waker>,
    last: Message,
}

enum Message {
    Sent,
    Batched,
    /// The socket was full, and a task is sending the rest.
    Blocked {
        _task: OwnedTask,
    },
    Failed(io::ErrorKind),
}

impl Wire {
    pub fn new(stream: TcpStream) -> Self {
        let state = State {
            stream,
            reader: None,
            received: None,
            writer: None,
            last: Message::Sent,
        };
        let link = Arc::new(Link(Mutex::new(state)));
        Self {
            bell: Arc::new(Bell(Arc::downgrade(&link))).into(),
            link,
        }
    }

    pub fn reset_on_close(&self, resets: bool) -> io::Result<()> {
        #[expect(deprecated, reason = "only a linger above zero blocks")]
        self.link
            .state()
            .stream
            .set_linger(resets.then_some(Duration::ZERO))
    }

    /// Puts back all that has been read so far.
    pub fn unread(&self, bytes: Bytes) {
        let mut state = self.link.state();
        state.received = Some(state.received.take().transpose().map(|later| match later {
            Some(later) => [bytes, later].concat().into(),
            None => bytes,
        }));
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.0.upgrade().into_iter().for_each(batch::receive_soon);
    }
}

impl AsyncRead for Wire {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut state = self.link.state();
        if let Some(received) = state.received.take() {
            let mut bytes = received?;
            let fitting = bytes.len().min(buffer.remaining());
            buffer.put_slice(&bytes[..fitting]);
            bytes.advance(fitting);
            state.received = (!bytes.is_empty()).then_some(Ok(bytes));
            return Poll::Ready(Ok(()));
        }
        // hyper asks about four times for each message that comes.
        if state
            .reader
            .as_ref()
            .is_some_and(|(reader, _)| reader.will_wake(cx.waker()))
        {
            return Poll::Pending;
        }
        let read = state.read(&self.bell, buffer);
        state.reader = read
            .is_pending()
            .then(|| (cx.waker().clone(), buffer.remaining()));
        read
    }
}

impl AsyncWrite for Wire {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    /// A small message's failure is reported by the next write.
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let (mut state, length) = (
            self.link.state(),
            slices.iter().map(|slice| slice.len()).sum(),
        );
        ready!(state.poll_sent(cx))?;
        if length > batch::SMALL_WRITE {
            let written = ready!(Pin::new(&mut state.stream).poll_write_vectored(cx, slices));
            return Poll::Ready(
                written.inspect_err(|error| state.last = Message::Failed(error.kind())),
            );
        }
        state.last = Message::Batched;
        drop(state);
        batch::send_soon(self.link.clone(), slices);
        Poll::Ready(Ok(length))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// What is in a batch goes out unasked.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut state = self.link.state();
        ready!(state.poll_sent(cx))?;
        Pin::new(&mut state.stream).poll_shutdown(cx)
    }
}

impl Link {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reads for whoever waits, and wakes it. If nothing was read, it asks the socket again by itself.
    pub fn receive(&self, scratch: &mut [u8]) {
        let mut state = self.state();
        let Some((reader, room)) = state.reader.take() else {
            return;
        };
        if let Some(mut buffer) = scratch.get_mut(..room).map(ReadBuf::new)
            && let Poll::Ready(read) = state.read(Waker::noop(), &mut buffer)
        {
            state.received = Some(read.map(|()| Bytes::copy_from_slice(buffer.filled())));
        }
        reader.wake();
    }

    pub fn send(self: &Arc<Self>, message: &[u8]) {
        let mut state = self.state();
        let written = match state.stream.try_write(message) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => 0,
            Ok(written) if written < message.len() => written,
            result => return state.settle(result.map(drop)),
        };
        let rest = send_rest(
            Arc::downgrade(self),
            Bytes::copy_from_slice(&message[written..]),
        );
        state.last = Message::Blocked {
            _task: OwnedTask::spawn(rest),
        };
    }
}

/// Does not keep the connection open, as its peer may never read again.
fn send_rest(link: Weak<Link>, mut rest: Bytes) -> impl Future<Output = ()> {
    poll_fn(move |cx| {
        let Some(link) = link.upgrade() else {
            return Poll::Ready(());
        };
        let (mut state, mut result) = (link.state(), Ok(()));
        while result.is_ok() && !rest.is_empty() {
            result = ready!(Pin::new(&mut state.stream).poll_write(cx, &rest))
                .map(|written| rest.advance(written));
        }
        state.settle(result);
        Poll::Ready(())
    })
}

impl State {
    fn read(&mut self, waker: &Waker, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(&mut Context::from_waker(waker), buffer))?;
        Poll::Ready(match self.last {
            // The kernel reports a reset once. If a write got it, a read finds only the end of the stream.
            Message::Failed(reset @ io::ErrorKind::ConnectionReset)
                if buffer.filled().len() == before =>
            {
                Err(reset.into())
            }
            _ => Ok(()),
        })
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

#[cfg(test)]
mod tests;
