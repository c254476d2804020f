//! A TCP connection that is cheap to poll, and whose small messages go out in batches.

use super::batch::Outlet;
use std::io::{self, IoSlice};
use std::task::{Context, Poll, Waker};
use std::{pin::Pin, sync::Arc};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::{TcpStream, tcp::OwnedReadHalf};

pub struct Wire {
    input: OwnedReadHalf,
    output: Arc<Outlet>,
    /// The task that last read, and whether tokio is to wake it when there is more.
    reader: Waker,
    waiting: bool,
}

impl Wire {
    pub fn new(stream: TcpStream) -> Self {
        let (input, output) = stream.into_split();
        Self { input, output: Outlet::new(output), reader: Waker::noop().clone(), waiting: false }
    }

    pub fn reset(self) {
        let _ = self.input.as_ref().set_zero_linger();
    }
}

impl AsyncRead for Wire {
    /// hyper asks about four times for each message that comes. Only the first that finds nothing need leave a waker.
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let readable = self.input.as_ref().try_io(Interest::READABLE, || Ok(())).is_ok();
        if !readable && self.waiting && self.reader.will_wake(cx.waker()) {
            return Poll::Pending;
        }
        // With no budget left, tokio would not keep the waker.
        let has_budget = tokio::task::coop::has_budget_remaining();
        let read = Pin::new(&mut self.input).poll_read(cx, buffer);
        self.waiting = read.is_pending() && has_budget && !readable;
        self.reader.clone_from(cx.waker());
        read
    }
}

impl AsyncWrite for Wire {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.output.poll_write(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.output.poll_write(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// What is in a batch goes out unasked.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.output.poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests;
