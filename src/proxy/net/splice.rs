//! Passes bytes from one socket to another inside the kernel, through a pipe. For responses of
//! 1 MiB that saves 40% or more of the CPU of reading and writing them. Only what the destination
//! has no room for is copied out.
//!
//! A worker has one pipe, which is empty between calls. So a stream needs no more open files than
//! its sockets, and one that is not read holds up no other.

use super::batched_stream::BatchedStream;
use super::read::poll_read_bytes;
use super::socket_handle::SocketHandle;
use bytes::Bytes;
use rustix::pipe::{SpliceFlags, fcntl_getpipe_size, fcntl_setpipe_size, splice};
use std::cell::Cell;
use std::io::{self, PipeReader, PipeWriter, Read};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};
use tokio::net::TcpStream;

const PIPE_BYTES: usize = 256 << 10;
/// A user who has too many pipes gets small ones, and copying is then quicker.
const MIN_PIPE_BYTES: usize = 64 << 10;

const REOPEN_AFTER: Duration = Duration::from_secs(10);

thread_local! {
    static EMPTY_PIPE: Cell<Option<Pipe>> = const { Cell::new(None) };
    static LAST_OPENED_AT: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// What was taken from the source. At its end, both parts are empty.
pub struct Spliced {
    /// How many bytes the destination has taken.
    pub sent: usize,
    /// What follows those. Write it to the destination before the next call.
    pub unsent: Bytes,
}

struct Pipe {
    reader: PipeReader,
    writer: PipeWriter,
}

/// Takes what has arrived at `source`, up to `max_bytes`. It fails only for the source: what a
/// destination refuses is left unsent, and writing that shows why.
pub fn poll_splice(
    source: &mut BatchedStream,
    destination: &SocketHandle,
    max_bytes: usize,
    cx: &mut Context<'_>,
) -> Poll<io::Result<Spliced>> {
    let Some(destination) = destination.upgrade() else {
        return poll_copy(source, max_bytes, cx);
    };
    if !destination.lock().has_sent_all() || source.socket.lock().has_received() {
        return poll_copy(source, max_bytes, cx);
    }
    let Some(pipe) = EMPTY_PIPE.take().or_else(Pipe::open) else {
        return poll_copy(source, max_bytes, cx);
    };

    let fill = |stream: &TcpStream| pipe.fill(stream, max_bytes);
    let filled = source.socket.lock().poll_read_with(cx, fill);
    let spliced = match filled {
        // If this fails the pipe is dropped, as it may not be empty.
        Poll::Ready(Ok(length)) => {
            Poll::Ready(Ok(pipe.drain(destination.lock().stream(), length)?))
        }
        Poll::Ready(Err(error)) => Poll::Ready(Err(error)),
        Poll::Pending => Poll::Pending,
    };
    EMPTY_PIPE.set(Some(pipe));
    spliced
}

fn poll_copy(
    source: &mut BatchedStream,
    max_bytes: usize,
    cx: &mut Context<'_>,
) -> Poll<io::Result<Spliced>> {
    let mut unsent = ready!(poll_read_bytes(source, cx))?;
    if unsent.len() > max_bytes {
        source.unread(unsent.split_off(max_bytes));
    }
    Poll::Ready(Ok(Spliced { sent: 0, unsent }))
}

impl Pipe {
    /// `None` if the kernel refuses, or may still.
    fn open() -> Option<Self> {
        let last_opened_at = LAST_OPENED_AT.get();
        if last_opened_at.is_some_and(|time| time.elapsed() < REOPEN_AFTER) {
            return None;
        }
        LAST_OPENED_AT.set(Some(Instant::now()));

        let (reader, writer) = io::pipe().ok()?;
        let size = fcntl_setpipe_size(&writer, PIPE_BYTES).or_else(|_| fcntl_getpipe_size(&writer));
        (size.ok()? >= MIN_PIPE_BYTES).then_some(Self { reader, writer })
    }

    fn fill(&self, source: &TcpStream, max_bytes: usize) -> io::Result<usize> {
        let length = max_bytes.min(PIPE_BYTES);
        Ok(splice(
            source,
            None,
            &self.writer,
            None,
            length,
            SpliceFlags::NONBLOCK,
        )?)
    }

    /// Empties the pipe, which holds `length` bytes.
    fn drain(&self, destination: &TcpStream, length: usize) -> io::Result<Spliced> {
        let sent = splice(
            &self.reader,
            None,
            destination,
            None,
            length,
            SpliceFlags::NONBLOCK,
        );
        // The socket is full, or the next write will fail as this did.
        let sent = sent.unwrap_or(0);
        let mut unsent = vec![0; length - sent];
        (&self.reader).read_exact(&mut unsent)?;
        Ok(Spliced {
            sent,
            unsent: unsent.into(),
        })
    }
}
