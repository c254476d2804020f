//! A caller's TCP connection, with what hyper leaves out: a time limit on heads, and a careful close.

use super::{Shared, refusal::Cause, wire::Wire};
use std::io::{self, IoSlice};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::{pin::Pin, time::Duration};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::{Sleep, sleep, timeout};
use tokio::{net::TcpStream, sync::OwnedSemaphorePermit};

const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
pub const LINGER: Duration = Duration::from_millis(500);
/// An HTTP/2 caller sends for as long as it reads, and megabytes may still be on their way to it.
const HTTP2_LINGER: Duration = Duration::from_secs(30);

/// Held by each part of an exchange that is under way on a caller's connection.
#[derive(Clone, Default)]
pub struct Busy(Arc<Flags>);

#[derive(Default)]
struct Flags {
    /// No part of the next request's head has come.
    awaits_no_head: AtomicBool,
    unframed: AtomicBool,
}

impl Busy {
    /// Says that a close will end the response's body. Any other end must then be a reset, even the process's.
    pub fn body_is_unframed(&self) {
        self.0.unframed.store(true, Relaxed);
    }
}

/// Sends last words, and reads on until the caller closes: data for a closed socket draws a reset, which loses the reply.
pub async fn close_gently(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    last_words: String,
    linger: Duration,
) {
    let close = async {
        stream.write_all(last_words.as_bytes()).await?;
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    let _ = timeout(linger, close).await;
}

/// Times the headers. hyper's own timer would also close idle connections, without a word, and costs every request.
pub struct FromCaller {
    /// Only drop takes these.
    open: Option<(Wire, OwnedSemaphorePermit)>,
    busy: Busy,
    deadline: Option<Pin<Box<Sleep>>>,
    /// HTTP/2 talks between requests, and is watched by pings instead.
    http2: bool,
    resets_on_close: bool,
    caller_closed: bool,
    shared: Arc<Shared>,
}

impl FromCaller {
    /// Also returns what to call when a request's head is whole.
    pub fn new(
        stream: TcpStream,
        shared: Arc<Shared>,
        seat: OwnedSemaphorePermit,
    ) -> (Self, impl Fn() -> Busy) {
        let (open, busy) = (Some((Wire::new(stream), seat)), Busy::default());
        let flags = Arc::downgrade(&busy.0);
        let begin = move || {
            let busy = Busy(flags.upgrade().unwrap_or_default());
            busy.0.awaits_no_head.store(true, Relaxed);
            busy
        };
        (
            Self {
                open,
                busy,
                deadline: None,
                http2: false,
                resets_on_close: false,
                caller_closed: false,
                shared,
            },
            begin,
        )
    }

    fn wire(&mut self) -> Pin<&mut Wire> {
        Pin::new(&mut self.open.as_mut().expect("only drop takes the wire").0)
    }

    /// Looks at the first bytes, and leaves them to be read again.
    pub async fn speaks_http2(&mut self) -> io::Result<bool> {
        let mut opening = Vec::with_capacity(4 << 10);
        while opening.len() < HTTP2_PREFACE.len() && HTTP2_PREFACE.starts_with(&opening) {
            if self.read_buf(&mut opening).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        self.http2 = opening.starts_with(HTTP2_PREFACE);
        self.wire().unread(opening.into());
        Ok(self.http2)
    }

    fn reset_on_close(&mut self, resets: bool) -> io::Result<()> {
        if std::mem::replace(&mut self.resets_on_close, resets) == resets {
            return Ok(());
        }
        self.wire().reset_on_close(resets)
    }
}

impl AsyncRead for FromCaller {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let in_head = !self.busy.0.awaits_no_head.load(Relaxed);
        if !in_head {
            self.deadline = None;
        }
        if let Poll::Ready(read) = self.wire().poll_read(cx, buffer) {
            let bytes = buffer.filled();
            // RFC 9112, 2.2: an empty line after a request begins nothing.
            let begins =
                Arc::strong_count(&self.busy.0) == 1 && !bytes.trim_ascii_start().is_empty();
            self.busy
                .0
                .awaits_no_head
                .store(self.http2 || !(in_head || begins), Relaxed);
            self.caller_closed = bytes.is_empty();
            return Poll::Ready(read);
        }
        if !in_head {
            return Poll::Pending;
        }
        let limit = self.shared.options.header_timeout;
        ready!(
            self.deadline
                .get_or_insert_with(|| Box::pin(sleep(limit.to_std())))
                .as_mut()
                .poll(cx)
        );
        self.shared.metrics.refused(Cause::HeaderTimeout);
        let refusal =
            Cause::HeaderTimeout.because(format!("the request's headers took over {limit}"));
        let _ = self
            .wire()
            .poll_write(cx, refusal.raw_response("").as_bytes());
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncWrite for FromCaller {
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
        let unframed = self.busy.0.unframed.load(Relaxed);
        self.reset_on_close(unframed)?;
        self.wire().poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.wire().poll_flush(cx)
    }

    /// hyper shuts down only after a response that is whole.
    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.wire().poll_shutdown(cx))?;
        Poll::Ready(self.reset_on_close(false))
    }
}

impl Drop for FromCaller {
    fn drop(&mut self) {
        let lingers = !self.caller_closed && !self.resets_on_close;
        if let Some((wire, seat)) = self.open.take().filter(|_| lingers)
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            // A caller that connects again at once must find its seat free, so only the long wait keeps it.
            let (linger, stays) = (
                if self.http2 { HTTP2_LINGER } else { LINGER },
                self.shared.background.clone(),
            );
            let seat = self.http2.then_some(seat);
            runtime.spawn(async move {
                close_gently(wire, String::new(), linger).await;
                drop((seat, stays));
            });
        }
    }
}
