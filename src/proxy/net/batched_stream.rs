//! A TCP stream whose small reads and writes are made by its worker's [`batch`].

use super::batch;
use super::socket::{CloseMode, SharedSocket};
use bytes::Bytes;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker, ready};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

pub struct BatchedStream {
    pub(super) socket: Arc<SharedSocket>,
    on_readable: Waker,
}

/// Queues a read when tokio finds the socket readable. The socket owns it, so its link is weak.
struct ReadableWaker(Weak<SharedSocket>);

impl Wake for ReadableWaker {
    fn wake(self: Arc<Self>) {
        if let Some(socket) = self.0.upgrade() {
            batch::queue_read(socket);
        }
    }
}

impl BatchedStream {
    pub fn new(stream: TcpStream) -> Self {
        Self::over(Arc::new(SharedSocket::new(stream)))
    }

    pub(super) fn over(socket: Arc<SharedSocket>) -> Self {
        let on_readable = Waker::from(Arc::new(ReadableWaker(Arc::downgrade(&socket))));
        Self {
            socket,
            on_readable,
        }
    }

    pub fn set_close_mode(&self, mode: CloseMode) -> io::Result<()> {
        self.socket.lock().set_close_mode(mode)
    }

    /// Waits until the kernel has taken all that was written.
    pub fn poll_sent(&self, cx: &Context<'_>) -> Poll<io::Result<()>> {
        self.socket.lock().poll_last_write(cx)
    }

    /// Puts back bytes that were read, so that the next read gives them again.
    pub fn unread(&self, bytes: Bytes) {
        self.socket.lock().unread(bytes);
    }
}

impl AsyncRead for BatchedStream {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.socket.lock().poll_read(cx, &self.on_readable, buffer)
    }
}

impl AsyncWrite for BatchedStream {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    /// The failure of a small write is reported by the next write.
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let length = slices.iter().map(|slice| slice.len()).sum();
        let is_small = length <= batch::MAX_WRITE_BYTES;
        let mut socket = self.socket.lock();
        if is_small && socket.is_write_queued() && batch::try_join_write(&self.socket, slices) {
            return Poll::Ready(Ok(length));
        }

        ready!(socket.poll_last_write(cx))?;
        if !is_small {
            return socket.poll_write_directly(cx, slices);
        }

        socket.mark_write_queued();
        drop(socket);
        batch::queue_write(self.socket.clone(), slices);
        Poll::Ready(Ok(length))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// A queued write goes out without a flush.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket.lock().poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests;
