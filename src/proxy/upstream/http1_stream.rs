//! The socket under an HTTP/1 connection to a member.
//!
//! A member may answer and close before it has read the whole request. Its answer must win over
//! the write that then fails. So that write is dropped, and reading gives the answer or the error.

use crate::proxy::capacity::Descriptor;
use crate::proxy::net::BatchedStream;
use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// An HTTP/2 server begins with a SETTINGS frame: a short length in three bytes, and then type 4.
const HTTP2_SETTINGS_TYPE: u8 = 4;

/// Why a read failed, if the member's first bytes were HTTP/2.
#[derive(Debug, thiserror::Error)]
#[error("it speaks only HTTP/2")]
pub struct SpeaksHttp2;

pub struct Http1Stream {
    inner: BatchedStream,
    /// Once reading has ended no answer is left to save, and a tunnel must learn that writes fail.
    read_ended: bool,
    has_read: bool,
    _descriptor: Descriptor,
}

impl Http1Stream {
    pub fn new(inner: BatchedStream, descriptor: Descriptor) -> Self {
        Self {
            inner,
            read_ended: false,
            has_read: false,
            _descriptor: descriptor,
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
        match ready!(Pin::new(&mut self.inner).poll_write_vectored(cx, slices)) {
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
