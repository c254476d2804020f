//! The socket under a caller's connection. It adds what hyper leaves out: protocol detection, a
//! header timeout that answers, and a close that loses no response.

use crate::proxy::capacity::{Descriptor, StreamAccount};
use crate::proxy::message::{Cause, ConnectionActivity, ProxyError, RequestTracker, Responder};
use crate::proxy::net::{BatchedStream, CloseMode, SocketHandle};
use crate::proxy::state::{BackgroundTasks, Metrics};
use crate::ring::duration;
use bytes::Bytes;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Sleep, sleep, timeout};

pub const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const FIRST_READ_BYTES: usize = 4 << 10;
/// How long to wait for a caller to close its side, once the proxy has closed its own.
const SHORT_LINGER: Duration = Duration::from_millis(500);
/// The same, for one that has more to send: the rest of an upload, or HTTP/2's window updates for
/// the megabytes that may still be on their way to it.
const LONG_LINGER: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq)]
pub enum DetectedProtocol {
    Http1,
    Http2,
}

/// What one worker's streams have in common.
pub struct StreamContext {
    pub header_timeout: duration::Duration,
    pub metrics: Arc<Metrics>,
    pub background: Arc<BackgroundTasks>,
}

pub struct DownstreamStream {
    /// `None` only during drop.
    open: Option<OpenStream>,
    activity: ConnectionActivity,
    /// `Http1` until a preface shows otherwise.
    protocol: DetectedProtocol,
    /// hyper's own timer would also close idle connections, sends no 408, and costs every request.
    header_timer: Option<Pin<Box<Sleep>>>,
    close_mode: CloseMode,
    caller_has_closed: bool,
    context: Arc<StreamContext>,
}

struct OpenStream {
    stream: BatchedStream,
    permits: Permits,
}

/// What a connection holds while it is open.
pub struct Permits {
    /// Counts it toward `--max-connections`.
    pub connection: OwnedSemaphorePermit,
    pub descriptor: Descriptor,
}

impl DownstreamStream {
    pub fn new(
        stream: std::net::TcpStream,
        permits: Permits,
        account: Arc<StreamAccount>,
        context: Arc<StreamContext>,
    ) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        let stream = BatchedStream::new(TcpStream::from_std(stream)?);
        Ok(Self {
            open: Some(OpenStream { stream, permits }),
            activity: ConnectionActivity::new(account),
            protocol: DetectedProtocol::Http1,
            header_timer: None,
            close_mode: CloseMode::Graceful,
            caller_has_closed: false,
            context,
        })
    }

    pub fn request_tracker(&self) -> RequestTracker {
        self.activity.tracker()
    }

    pub fn socket(&mut self) -> SocketHandle {
        SocketHandle::of(&self.inner())
    }

    /// Waits until the kernel has taken all that was written.
    pub async fn sent(&mut self) -> io::Result<()> {
        poll_fn(|cx| {
            let sent = self.inner().poll_sent(cx);
            self.activity.set_write_blocked(sent.is_pending());
            sent
        })
        .await
    }

    /// Looks at the first bytes, and leaves them to be read again.
    pub async fn detect_protocol(&mut self) -> io::Result<DetectedProtocol> {
        let mut first_bytes = Vec::with_capacity(FIRST_READ_BYTES);
        while first_bytes.len() < HTTP2_PREFACE.len() && HTTP2_PREFACE.starts_with(&first_bytes) {
            if self.read_buf(&mut first_bytes).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        if first_bytes.starts_with(HTTP2_PREFACE) {
            self.protocol = DetectedProtocol::Http2;
        }
        self.unread(first_bytes.into());
        Ok(self.protocol)
    }

    /// Puts back bytes that were read, so that the next read gives them again.
    pub fn unread(&mut self, bytes: Bytes) {
        if !bytes.is_empty() {
            self.inner().unread(bytes);
        }
    }

    fn inner(&mut self) -> Pin<&mut BatchedStream> {
        let open = self.open.as_mut().expect("only drop takes the stream");
        Pin::new(&mut open.stream)
    }

    /// Notes whether these bytes start a request's head, or the caller has closed.
    fn record_read(&mut self, bytes: &[u8]) {
        self.caller_has_closed = bytes.is_empty();
        if self.protocol == DetectedProtocol::Http2 {
            // HTTP/2 also talks between requests, and has no head to wait for.
            self.activity.set_awaits_head(false);
        } else if self.activity.is_idle() && !bytes.trim_ascii_start().is_empty() {
            // RFC 9112, 2.2: an empty line after a request begins nothing.
            self.activity.set_awaits_head(true);
        }
    }

    /// Answers 408 and fails, once a head has taken too long.
    fn poll_header_timeout(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let limit = self.context.header_timeout;
        let timer = self
            .header_timer
            .get_or_insert_with(|| Box::pin(sleep(limit.to_std())));
        ready!(timer.as_mut().poll(cx));

        let detail = format!("the request's headers took over {limit}");
        let error = ProxyError::new(Cause::HeaderTimeout, detail);
        self.context.metrics.record_error(error.cause);
        let (head, body) = error.to_raw_response(Responder::Proxy);
        let _ = self.inner().poll_write(cx, (head + &body).as_bytes());
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn set_close_mode(&mut self, mode: CloseMode) -> io::Result<()> {
        if self.close_mode == mode {
            return Ok(());
        }
        self.close_mode = mode;
        self.inner().set_close_mode(mode)
    }
}

impl AsyncRead for DownstreamStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let awaits_head = self.activity.awaits_head();
        if !awaits_head {
            self.header_timer = None;
        }

        let filled_before = buffer.filled().len();
        match self.inner().poll_read(cx, buffer) {
            Poll::Ready(read) => {
                self.record_read(&buffer.filled()[filled_before..]);
                Poll::Ready(read)
            }
            Poll::Pending if awaits_head => self.poll_header_timeout(cx),
            Poll::Pending => Poll::Pending,
        }
    }
}

impl AsyncWrite for DownstreamStream {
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
        if self.activity.has_close_delimited_body() {
            self.set_close_mode(CloseMode::Reset)?;
        }
        let written = self.inner().poll_write_vectored(cx, slices);
        // An HTTP/2 connection's streams have accounts of their own.
        if self.protocol == DetectedProtocol::Http1 {
            self.activity.set_write_blocked(written.is_pending());
        }
        written
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.inner().poll_flush(cx)
    }

    /// hyper shuts down only after a whole response, so the close may then be graceful.
    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.activity.mark_closing();
        ready!(self.inner().poll_shutdown(cx))?;
        Poll::Ready(self.set_close_mode(CloseMode::Graceful))
    }
}

impl Drop for DownstreamStream {
    fn drop(&mut self) {
        let Some(OpenStream { stream, permits }) = self.open.take() else {
            return;
        };
        if self.activity.account().is_evicted() {
            // A reset also frees what the kernel holds.
            let _ = stream.set_close_mode(CloseMode::Reset);
            return;
        }
        if self.caller_has_closed || self.close_mode == CloseMode::Reset {
            return;
        }
        let Ok(runtime) = tokio::runtime::Handle::try_current() else {
            return;
        };

        let is_http2 = self.protocol == DetectedProtocol::Http2;
        let has_more_to_send = is_http2 || self.activity.may_leave_body_unread();
        let linger = if has_more_to_send {
            LONG_LINGER
        } else {
            SHORT_LINGER
        };
        let quiet_linger = if is_http2 { LONG_LINGER } else { SHORT_LINGER };

        // An HTTP/1 caller that connects again at once must find room.
        let Permits {
            connection,
            descriptor,
        } = permits;
        let connection = is_http2.then_some(connection);
        let token = self.context.background.token();
        runtime.spawn(async move {
            let _ = timeout(linger, close_gracefully(stream, quiet_linger)).await;
            drop((connection, descriptor, token));
        });
    }
}

/// Reads on until the caller closes, or is quiet for `quiet_linger`. Data that arrives at a closed
/// socket draws a reset, which would lose the response.
pub async fn close_gracefully(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    quiet_linger: Duration,
) {
    if !matches!(timeout(quiet_linger, stream.shutdown()).await, Ok(Ok(()))) {
        return;
    }
    let mut discarded = Vec::with_capacity(FIRST_READ_BYTES);
    while let Ok(Ok(1..)) = timeout(quiet_linger, stream.read_buf(&mut discarded)).await {
        discarded.clear();
    }
}
