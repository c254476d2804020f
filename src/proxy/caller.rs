//! One caller's connection.

use super::refusal::Cause;
use super::worker::{LocalExecutor, Worker};
use super::{Shared, guard, pool, route};
use futures::future::Either;
use hyper_util::rt::{TokioIo, TokioTimer};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::{io, rc::Rc, time::Duration};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::{Sleep, sleep, timeout};
use tokio::{net::TcpStream, sync::OwnedSemaphorePermit};

pub const MAX_HEADER_BYTES: usize = 64 << 10;
const MAX_STREAMS: u32 = 1024;

/// Held by each part of an exchange that is under way. Its flag says that part of the next request's head has come.
#[derive(Clone)]
pub struct Busy(Arc<AtomicBool>);

/// The port that a connection came in by.
#[derive(Clone, Copy)]
pub enum Door {
    Proxy,
    Guard,
}

pub async fn serve(worker: Rc<Worker>, stream: std::net::TcpStream, door: Door, seat: OwnedSemaphorePermit) {
    let Ok(stream) = stream.set_nodelay(true).and_then(|()| TcpStream::from_std(stream)) else { return };
    let busy = Busy(Arc::new(AtomicBool::new(true)));
    let exchanges = Arc::downgrade(&busy.0);
    let shared = worker.shared.clone();
    let mut stopping = shared.stopping.subscribe();
    let socket = Socket { stream, busy, deadline: None, http2: None, shared, _seat: seat };
    let service = hyper::service::service_fn(move |request| {
        let busy = Busy(exchanges.upgrade().unwrap_or_default());
        busy.0.store(false, Relaxed);
        match door {
            Door::Proxy => Either::Left(route::answer(worker.clone(), request, busy)),
            Door::Guard => Either::Right(Box::pin(guard::answer(worker.clone(), request, busy))),
        }
    });

    let mut http = hyper_util::server::conn::auto::Builder::new(LocalExecutor);
    http.http1().header_read_timeout(None).max_buf_size(MAX_HEADER_BYTES);
    http.http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(Duration::from_secs(60))
        .max_header_list_size(MAX_HEADER_BYTES as u32)
        .max_concurrent_streams(MAX_STREAMS)
        .initial_stream_window_size(pool::STREAM_WINDOW)
        .initial_connection_window_size(pool::STREAM_WINDOW * MAX_STREAMS)
        .max_send_buf_size(pool::STREAM_WINDOW as usize);
    let mut connection = pin!(http.serve_connection_with_upgrades(TokioIo::new(socket), service));
    tokio::select! {
        biased;
        _ = connection.as_mut() => return,
        _ = stopping.wait_for(|&stopping| stopping) => {}
    }
    connection.as_mut().graceful_shutdown();
    let _ = connection.await;
}

/// Says why, and reads on for a moment: closing on unread data would reset the connection and lose the reply.
pub fn turn_away(mut stream: TcpStream, shared: &Shared) {
    shared.metrics.refused(Cause::TooManyConnections);
    let refusal = Cause::TooManyConnections.because(format!("the limit is {}", shared.options.max_connections));
    tokio::spawn(timeout(Duration::from_millis(250), async move {
        stream.write_all(refusal.raw_response().as_bytes()).await?;
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    }));
}

/// Times the headers. hyper's own timer would also close idle connections, without a word, and costs every request.
struct Socket {
    stream: TcpStream,
    busy: Busy,
    deadline: Option<Pin<Box<Sleep>>>,
    /// Known from the first bytes. HTTP/2 talks between requests, and is watched by pings instead.
    http2: Option<bool>,
    shared: Arc<Shared>,
    _seat: OwnedSemaphorePermit,
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let in_head = self.busy.0.load(Relaxed);
        if !in_head {
            self.deadline = None;
        }
        if let Poll::Ready(read) = Pin::new(&mut self.stream).poll_read(cx, buffer) {
            let http2 =
                *self.http2.get_or_insert_with(|| buffer.filled().starts_with(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"));
            self.busy.0.store(!http2 && Arc::strong_count(&self.busy.0) == 1, Relaxed);
            return Poll::Ready(read);
        }
        if !in_head {
            return Poll::Pending;
        }
        let limit = self.shared.options.header_timeout;
        ready!(self.deadline.get_or_insert_with(|| Box::pin(sleep(limit.to_std()))).as_mut().poll(cx));
        self.shared.metrics.refused(Cause::HeaderTimeout);
        let refusal = Cause::HeaderTimeout.because(format!("the request's headers took over {limit}"));
        let _ = self.stream.try_write(refusal.raw_response().as_bytes());
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
