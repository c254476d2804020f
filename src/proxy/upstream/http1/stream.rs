//! The socket under an HTTP/1 connection to a member.
//!
//! A member may answer and close before it has read the whole request. Its answer must win over
//! the write that then fails. So that write is dropped, and reading gives the answer or the error.

use crate::proxy::capacity::Descriptor;
use crate::proxy::net::BatchedStream;
use memchr::memmem::Finder;
use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// An HTTP/2 server begins with a SETTINGS frame: a short length in three bytes, and then type 4.
const HTTP2_SETTINGS_TYPE: u8 = 4;

/// Why a read failed, if the member's first bytes were HTTP/2.
#[derive(Debug, thiserror::Error)]
#[error("it speaks only HTTP/2")]
pub struct SpeaksHttp2;

/// An event stream whose head and first events are longer than this stays with hyper.
const MAX_RESPONSE_COPY_BYTES: usize = 4 << 10;
/// Searching each response for this takes about 1% less of the CPU than copying each.
static EVENT_STREAM: LazyLock<Finder> = LazyLock::new(|| Finder::new("text/event-stream"));

/// What is shared with the connection, so that it can take the socket back from hyper.
pub struct SharedState {
    progress: Mutex<Progress>,
    _descriptor: Descriptor,
}

#[derive(Default)]
pub struct Progress {
    /// All that hyper has read of the current response. `None` if that is too much, or does
    /// not begin as an event stream does.
    pub response: Option<Vec<u8>>,
    /// hyper has bytes of the request that the socket did not take.
    pub is_write_blocked: bool,
}

impl SharedState {
    pub fn new(descriptor: Descriptor) -> Self {
        Self {
            progress: Mutex::default(),
            _descriptor: descriptor,
        }
    }

    pub fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin_response(&self) {
        self.progress().response.get_or_insert_default().clear();
    }

    fn record_read(&self, bytes: &[u8]) {
        let response = &mut self.progress().response;
        let Some(read) = response else { return };
        let may_be_event_stream = !read.is_empty() || EVENT_STREAM.find(bytes).is_some();
        if may_be_event_stream && read.len() + bytes.len() <= MAX_RESPONSE_COPY_BYTES {
            read.extend_from_slice(bytes);
        } else {
            *response = None;
        }
    }
}

pub struct Http1Stream {
    inner: BatchedStream,
    /// Once reading has ended no answer is left to save, and a tunnel must learn that writes fail.
    read_ended: bool,
    has_read: bool,
    is_write_blocked: bool,
    shared: Arc<SharedState>,
}

impl Http1Stream {
    pub fn new(inner: BatchedStream, shared: Arc<SharedState>) -> Self {
        Self {
            inner,
            read_ended: false,
            has_read: false,
            is_write_blocked: false,
            shared,
        }
    }

    fn should_ignore(&self, write_error: &io::Error) -> bool {
        let member_closed = matches!(
            write_error.kind(),
            ErrorKind::BrokenPipe | ErrorKind::ConnectionReset
        );
        member_closed && !self.read_ended
    }
}

impl AsyncRead for Http1Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let filled_before = buffer.filled().len();
        let read = ready!(Pin::new(&mut self.inner).poll_read(cx, buffer));
        let bytes = &buffer.filled()[filled_before..];
        self.read_ended = bytes.is_empty();
        if !self.has_read && matches!(bytes, [0, 0, _, HTTP2_SETTINGS_TYPE, ..]) {
            return Poll::Ready(Err(io::Error::other(SpeaksHttp2)));
        }
        self.has_read = true;
        self.shared.record_read(bytes);
        Poll::Ready(read)
    }
}

impl AsyncWrite for Http1Stream {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.inner).poll_write_vectored(cx, slices);
        if self.is_write_blocked != written.is_pending() {
            self.is_write_blocked = written.is_pending();
            self.shared.progress().is_write_blocked = self.is_write_blocked;
        }
        match ready!(written) {
            Err(error) if self.should_ignore(&error) => {
                let length = slices.iter().map(|slice| slice.len()).sum();
                Poll::Ready(Ok(length))
            }
            written => Poll::Ready(written),
        }
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_shutdown(cx)
    }
}
