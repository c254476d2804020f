//! The two kinds of TCP connection, each with what hyper leaves out.

use super::{Shared, refusal::Cause, wire::Wire};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::{io, time::Duration};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::{Sleep, sleep, timeout};
use tokio::{net::TcpStream, sync::OwnedSemaphorePermit};

const LINGER: Duration = Duration::from_millis(500);

/// Held by each part of an exchange that is under way on a caller's connection.
#[derive(Clone, Default)]
pub struct Busy(Arc<Flags>);

#[derive(Default)]
struct Flags {
    /// No part of the next request's head has come.
    awaits_no_head: AtomicBool,
    broken_off: AtomicBool,
}

impl Busy {
    /// Ends the connection with a reset. An HTTP/1.0 caller would take a plain close for the end of the body.
    pub fn break_off(&self) {
        self.0.broken_off.store(true, Relaxed);
    }
}

/// Sends last words, and reads on for a moment: closing on unread data would reset the connection and lose the reply.
pub async fn close_gently(mut stream: impl AsyncRead + AsyncWrite + Unpin, last_words: String) {
    let close = async {
        stream.write_all(last_words.as_bytes()).await?;
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    let _ = timeout(LINGER, close).await;
}

/// Times the headers. hyper's own timer would also close idle connections, without a word, and costs every request.
pub struct FromCaller {
    /// Only drop takes it.
    wire: Option<Wire>,
    busy: Busy,
    deadline: Option<Pin<Box<Sleep>>>,
    /// Known from the first bytes. HTTP/2 talks between requests, and is watched by pings instead.
    http2: Option<bool>,
    caller_closed: bool,
    shared: Arc<Shared>,
    _seat: OwnedSemaphorePermit,
}

impl FromCaller {
    /// Also returns what to call when a request's head is whole.
    pub fn new(stream: TcpStream, shared: Arc<Shared>, seat: OwnedSemaphorePermit) -> (Self, impl Fn() -> Busy) {
        let busy = Busy::default();
        let flags = Arc::downgrade(&busy.0);
        let begin = move || {
            let busy = Busy(flags.upgrade().unwrap_or_default());
            busy.0.awaits_no_head.store(true, Relaxed);
            busy
        };
        (
            Self {
                wire: Some(Wire::new(stream)),
                busy,
                deadline: None,
                http2: None,
                caller_closed: false,
                shared,
                _seat: seat,
            },
            begin,
        )
    }

    fn wire(&mut self) -> Pin<&mut Wire> {
        Pin::new(self.wire.as_mut().expect("only drop takes the wire"))
    }
}

impl AsyncRead for FromCaller {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let in_head = !self.busy.0.awaits_no_head.load(Relaxed);
        if !in_head {
            self.deadline = None;
        }
        if let Poll::Ready(read) = self.wire().poll_read(cx, buffer) {
            let bytes = buffer.filled();
            let http2 = *self.http2.get_or_insert_with(|| bytes.starts_with(b"PRI * "));
            // RFC 9112, 2.2: an empty line after a request begins nothing.
            let begins = Arc::strong_count(&self.busy.0) == 1 && !bytes.trim_ascii_start().is_empty();
            self.busy.0.awaits_no_head.store(http2 || !(in_head || begins), Relaxed);
            self.caller_closed = bytes.is_empty();
            return Poll::Ready(read);
        }
        if !in_head {
            return Poll::Pending;
        }
        let limit = self.shared.options.header_timeout;
        ready!(self.deadline.get_or_insert_with(|| Box::pin(sleep(limit.to_std()))).as_mut().poll(cx));
        self.shared.metrics.refused(Cause::HeaderTimeout);
        let refusal = Cause::HeaderTimeout.because(format!("the request's headers took over {limit}"));
        let _ = self.wire().poll_write(cx, refusal.raw_response("").as_bytes());
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl Drop for FromCaller {
    fn drop(&mut self) {
        let Some(wire) = self.wire.take() else { return };
        if self.busy.0.broken_off.load(Relaxed) {
            wire.reset();
        } else if let Some(runtime) = tokio::runtime::Handle::try_current().ok().filter(|_| !self.caller_closed) {
            runtime.spawn(close_gently(wire, String::new()));
        }
    }
}

/// A member may answer and close before it has read the whole request. Its answer must win over the failed write, so
/// that write is dropped, and the read side then gives the answer or the failure.
pub struct ToMember(pub Wire);

impl ToMember {
    fn wire(&mut self) -> Pin<&mut Wire> {
        Pin::new(&mut self.0)
    }
}

impl AsyncRead for ToMember {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        self.wire().poll_read(cx, buffer)
    }
}

fn forgiven(written: io::Result<usize>, slices: &[io::IoSlice<'_>]) -> io::Result<usize> {
    written.or_else(|error| match error.kind() {
        io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset => Ok(slices.iter().map(|slice| slice.len()).sum()),
        _ => Err(error),
    })
}

macro_rules! write_through {
    ($socket:ty, $settle:expr) => {
        impl AsyncWrite for $socket {
            fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
                self.poll_write_vectored(cx, &[io::IoSlice::new(bytes)])
            }

            fn poll_write_vectored(
                mut self: Pin<&mut Self>,
                cx: &mut Context<'_>,
                slices: &[io::IoSlice<'_>],
            ) -> Poll<io::Result<usize>> {
                self.wire().poll_write_vectored(cx, slices).map(|written| $settle(written, slices))
            }

            fn is_write_vectored(&self) -> bool {
                true
            }

            fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
                self.wire().poll_flush(cx)
            }

            fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
                self.wire().poll_shutdown(cx)
            }
        }
    };
}

write_through!(FromCaller, |written, _| written);
write_through!(ToMember, forgiven);
