//! The state of a TCP connection, which its stream and its worker's batch both act on.
//!
//! It holds at most one read and one write, so order and back-pressure are the socket's own.

use super::read_throttle;
use crate::service::OwnedTask;
use bytes::{Buf, BufMut, Bytes, BytesMut};
use futures::FutureExt;
use rustix::io::Errno;
use rustix::net::{SendFlags, send};
use socket2::SockRef;
use std::future::poll_fn;
use std::io::{self, ErrorKind, IoSlice};
use std::net::Shutdown;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;

/// What the peer sees when the socket is closed.
#[derive(Clone, Copy, PartialEq)]
pub enum CloseMode {
    /// The end of the stream.
    Graceful,
    /// A reset, even if the process is killed.
    Reset,
}

/// Only one thread uses it. It has a lock because hyper upgrades only a stream that is `Send`.
pub struct SharedSocket(Mutex<Socket>);

pub struct Socket {
    stream: TcpStream,
    waiting_reader: Option<WaitingReader>,
    /// What the batch has read, and the reader has yet to take.
    received: Option<io::Result<Bytes>>,
    /// The task that waits for `last_write` to finish.
    waiting_writer: Option<Waker>,
    last_write: WriteState,
    /// The kernel reports a reset or a timeout once. If a write got it, a read would find only the
    /// stream's end, so it gets this instead.
    fatal_error: Option<ErrorKind>,
    traffic: Traffic,
}

#[derive(Default)]
pub struct Traffic {
    pub has_read: bool,
    pub has_written: bool,
}

struct WaitingReader {
    waker: Waker,
    /// How many bytes its buffer has room for.
    capacity: usize,
}

enum WriteState {
    Done,
    Queued,
    /// The socket was full, and a task is sending the rest.
    Blocked {
        _task: OwnedTask,
    },
    Failed(ErrorKind),
}

impl SharedSocket {
    pub fn new(stream: TcpStream) -> Self {
        Self(Mutex::new(Socket {
            stream,
            waiting_reader: None,
            received: None,
            waiting_writer: None,
            last_write: WriteState::Done,
            fatal_error: None,
            traffic: Traffic::default(),
        }))
    }

    pub fn lock(&self) -> MutexGuard<'_, Socket> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes the write that was queued. What does not fit is left to a task.
    pub fn write_queued(self: &Arc<Self>, bytes: &[u8]) {
        let mut socket = self.lock();
        let written = match send(&socket.stream, bytes, SendFlags::NOSIGNAL) {
            Ok(written) if written == bytes.len() => return socket.finish_write(WriteState::Done),
            Ok(written) => written,
            Err(Errno::WOULDBLOCK) => 0,
            Err(error) => return socket.finish_write(WriteState::Failed(error.kind())),
        };
        let rest = Bytes::copy_from_slice(&bytes[written..]);
        let task = OwnedTask::spawn(write_rest(Arc::downgrade(self), rest));
        socket.last_write = WriteState::Blocked { _task: task };
    }
}

/// It must not keep the connection open, as the peer may never read again.
fn write_rest(socket: Weak<SharedSocket>, mut rest: Bytes) -> impl Future<Output = ()> {
    poll_fn(move |cx| {
        if let Some(socket) = socket.upgrade() {
            let mut socket = socket.lock();
            let outcome = ready!(socket.poll_write_all(cx, &mut rest));
            socket.finish_write(outcome);
        }
        Poll::Ready(())
    })
}

impl Socket {
    /// Gives what the batch has read, or else reads. If nothing has come, tokio wakes `on_readable`
    /// when something does.
    pub fn poll_read(
        &mut self,
        cx: &Context<'_>,
        on_readable: &Waker,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if let Some(received) = self.received.take() {
            let mut bytes = received?;
            let length = bytes.len().min(buffer.remaining());
            buffer.put_slice(&bytes[..length]);
            bytes.advance(length);
            if !bytes.is_empty() {
                self.received = Some(Ok(bytes));
            }
            return Poll::Ready(Ok(()));
        }

        // hyper polls about four times for each message that comes.
        if let Some(reader) = &self.waiting_reader
            && reader.waker.will_wake(cx.waker())
        {
            return Poll::Pending;
        }

        ready!(read_throttle::poll_allowance(cx));
        let read = self.poll_stream(on_readable, buffer);
        self.waiting_reader = read.is_pending().then(|| WaitingReader {
            waker: cx.waker().clone(),
            capacity: buffer.remaining(),
        });
        read
    }

    /// Reads on behalf of the waiting task, and wakes it. If nothing was read, or its buffer is
    /// larger than `max_bytes`, that task then reads by itself.
    pub fn read_for_waiting_task(&mut self, space: &mut BytesMut, max_bytes: usize) {
        let Some(reader) = self.waiting_reader.take() else {
            return;
        };
        if reader.capacity <= max_bytes && read_throttle::has_allowance() {
            let mut limited = space.limit(reader.capacity);
            if let Some(read) = self.stream.read_buf(&mut limited).now_or_never() {
                let read = read.and_then(|length| self.record_read(length));
                self.received = Some(read.map(|()| space.split().freeze()));
            }
        }
        reader.waker.wake();
    }

    fn poll_stream(&mut self, waker: &Waker, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let filled_before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(&mut Context::from_waker(waker), buffer))?;

        Poll::Ready(self.record_read(buffer.filled().len() - filled_before))
    }

    /// Whether the next read would give what has left the kernel already.
    pub fn has_received(&self) -> bool {
        self.received.is_some()
    }

    /// Has `read` take from the socket when that is readable, and gives its count of bytes.
    pub fn poll_read_with(
        &mut self,
        cx: &mut Context<'_>,
        mut read: impl FnMut(&TcpStream) -> io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        // Or the batch might read for a task that is gone.
        self.waiting_reader = None;
        ready!(read_throttle::poll_allowance(cx));
        let stream = &self.stream;
        let length = loop {
            ready!(stream.poll_read_ready(cx))?;
            match stream.try_io(Interest::READABLE, || read(stream)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => break result?,
            }
        };
        Poll::Ready(self.record_read(length).map(|()| length))
    }

    fn record_read(&mut self, length: usize) -> io::Result<()> {
        if length == 0
            && let Some(kind) = self.fatal_error
        {
            return Err(kind.into());
        }
        self.traffic.has_read = true;
        read_throttle::record_read(length);
        Ok(())
    }

    /// Puts bytes back, ahead of whatever has been received since.
    pub fn unread(&mut self, bytes: Bytes) {
        self.received = Some(match self.received.take() {
            None => Ok(bytes),
            Some(Ok(later)) => Ok([bytes, later].concat().into()),
            Some(Err(error)) => Err(error),
        });
    }

    /// Waits for the last write to finish, and reports its failure.
    pub fn poll_last_write(&mut self, cx: &Context<'_>) -> Poll<io::Result<()>> {
        match self.last_write {
            WriteState::Done => Poll::Ready(Ok(())),
            WriteState::Failed(kind) => Poll::Ready(Err(kind.into())),
            WriteState::Queued | WriteState::Blocked { .. } => {
                self.waiting_writer = Some(cx.waker().clone());
                Poll::Pending
            }
        }
    }

    pub fn has_sent_all(&self) -> bool {
        matches!(self.last_write, WriteState::Done)
    }

    pub fn is_write_queued(&self) -> bool {
        matches!(self.last_write, WriteState::Queued)
    }

    pub fn mark_write_queued(&mut self) {
        self.last_write = WriteState::Queued;
        self.traffic.has_written = true;
    }

    pub fn poll_write_directly(
        &mut self,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.traffic.has_written = true;
        let written = ready!(Pin::new(&mut self.stream).poll_write_vectored(cx, slices));
        if let Err(error) = &written {
            self.finish_write(WriteState::Failed(error.kind()));
        }
        Poll::Ready(written)
    }

    fn poll_write_all(&mut self, cx: &mut Context<'_>, bytes: &mut Bytes) -> Poll<WriteState> {
        while !bytes.is_empty() {
            match ready!(Pin::new(&mut self.stream).poll_write(cx, bytes)) {
                Ok(written) => bytes.advance(written),
                Err(error) => return Poll::Ready(WriteState::Failed(error.kind())),
            }
        }
        Poll::Ready(WriteState::Done)
    }

    fn finish_write(&mut self, outcome: WriteState) {
        if let WriteState::Failed(kind @ (ErrorKind::ConnectionReset | ErrorKind::TimedOut)) =
            outcome
        {
            self.fatal_error = Some(kind);
        }
        self.last_write = outcome;
        if let Some(writer) = self.waiting_writer.take() {
            writer.wake();
        }
    }

    pub fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_last_write(cx))?;
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }

    pub fn stream(&self) -> &TcpStream {
        &self.stream
    }

    pub fn take_traffic(&mut self) -> Traffic {
        std::mem::take(&mut self.traffic)
    }

    /// Makes reads and writes fail, and drops what has yet to be delivered.
    pub fn time_out(&mut self) -> io::Result<()> {
        self.finish_write(WriteState::Failed(ErrorKind::TimedOut));
        self.set_close_mode(CloseMode::Reset)?;
        // This wakes the tasks that wait on the socket.
        SockRef::from(&self.stream).shutdown(Shutdown::Both)
    }

    pub fn set_close_mode(&self, mode: CloseMode) -> io::Result<()> {
        let linger = match mode {
            CloseMode::Graceful => None,
            CloseMode::Reset => Some(Duration::ZERO),
        };
        #[expect(deprecated, reason = "only a linger above zero blocks")]
        self.stream.set_linger(linger)
    }
}
