//! An HTTP/1 connection to a member.
//!
//! A member may answer and close before it has read the whole request. Its answer must win over the failed write, so
//! that write is dropped, and the read side then gives the answer or the failure.

use super::wire::Wire;
use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

pub struct ToMember {
    wire: Wire,
    /// Then no answer is left to save, and a tunnel should learn that its writes fail.
    read_ended: bool,
}

impl ToMember {
    pub fn new(wire: Wire) -> Self {
        Self {
            wire,
            read_ended: false,
        }
    }
}

impl AsyncRead for ToMember {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let read = ready!(Pin::new(&mut self.wire).poll_read(cx, buffer));
        self.read_ended = buffer.filled().len() == before;
        Poll::Ready(read)
    }
}

impl AsyncWrite for ToMember {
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
        Poll::Ready(
            match ready!(Pin::new(&mut self.wire).poll_write_vectored(cx, slices)) {
                Err(error)
                    if !self.read_ended
                        && matches!(
                            error.kind(),
                            ErrorKind::BrokenPipe | ErrorKind::ConnectionReset
                        ) =>
                {
                    Ok(slices.iter().map(|slice| slice.len()).sum())
                }
                written => written,
            },
        )
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.wire).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.wire).poll_shutdown(cx)
    }
}
