//! The socket under an HTTP/1 connection to a member.
//!
//! A member may answer and close before it has read the whole request. Its answer must win over
//! the write that then fails. So that write is dropped, and reading gives the answer or the error.

use crate::proxy::net::BatchedStream;
use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

pub struct UpstreamStream {
    inner: BatchedStream,
    /// Once reading has ended no answer is left to save, and a tunnel must learn that writes fail.
    read_ended: bool,
}

impl UpstreamStream {
    pub fn new(inner: BatchedStream) -> Self {
        Self {
            inner,
            read_ended: false,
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

impl AsyncRead for UpstreamStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let filled_before = buffer.filled().len();
        let read = ready!(Pin::new(&mut self.inner).poll_read(cx, buffer));
        self.read_ended = buffer.filled().len() == filled_before;
        Poll::Ready(read)
    }
}

impl AsyncWrite for UpstreamStream {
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
