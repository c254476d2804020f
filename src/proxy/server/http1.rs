//! Serves HTTP/1 on one caller's connection. hyper has the connection only while it is needed.

mod detached;
mod idle;

use super::handler::Handler;
use super::stream::DownstreamStream;
use crate::proxy::message::{IncomingBody, MAX_HEAD_BYTES, headers};
use crate::proxy::net::{poll_read_bytes, read_throttle};
use detached::{AfterResponse, DetachedBody};
use futures::future::FusedFuture;
use futures::{FutureExt, TryFutureExt};
use http::Request;
use hyper::body::{Body, Incoming};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use idle::IdleTimer;
use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Poll, ready};
use tokio::io::AsyncWriteExt;
use tokio::time::Instant;

/// Why hyper gives back a connection that is still open.
enum Handback {
    Idle,
    /// It has sent the head of the response that this belongs to.
    Body(Box<DetachedBody>),
}

/// What hyper may still have to do for the last request that it read.
#[derive(Clone, Copy, PartialEq)]
enum LastRequest {
    None,
    /// If its body was not read to the end, hyper finds that out only at its next poll.
    MayHaveUnreadBody,
    Read,
}

pub async fn serve(
    mut stream: DownstreamStream,
    handler: Handler,
    mut shutdown: impl FusedFuture + Unpin,
) {
    let mut idle_timer = IdleTimer::default();
    loop {
        // Boxed, so that the space is freed with hyper's.
        let serving = Box::pin(serve_with_hyper(
            stream,
            &handler,
            &mut shutdown,
            idle_timer,
        ));
        let Some((returned, handback)) = serving.await else {
            return;
        };
        stream = returned;
        if let Handback::Body(body) = handback {
            match Box::pin(body.send(&mut stream)).await {
                Ok(AfterResponse::KeepOpen) => {}
                Ok(AfterResponse::Close) => break,
                Err(_) => return,
            }
        }

        let idle_since = Instant::now();
        if shutdown.is_terminated() || !has_next_request(&mut stream, &mut shutdown).await {
            break;
        }
        idle_timer = IdleTimer::after(idle_since.elapsed());
    }
    // This waits for the last of the response to be sent.
    let _ = stream.shutdown().await;
}

/// Waits, with no buffer, until the caller sends something or the connection should close.
async fn has_next_request(stream: &mut DownstreamStream, shutdown: impl Future) -> bool {
    let first_bytes = tokio::select! {
        biased;
        read = poll_fn(|cx| poll_read_bytes(stream, cx)) => read.unwrap_or_default(),
        _ = shutdown => return false,
    };
    let has_request = !first_bytes.is_empty();
    stream.unread(first_bytes);
    has_request
}

/// `None` if the connection has closed, or has been upgraded.
async fn serve_with_hyper(
    stream: DownstreamStream,
    handler: &Handler,
    shutdown: &mut (impl Future + Unpin),
    idle_timer: IdleTimer,
) -> Option<(DownstreamStream, Handback)> {
    let tracker = stream.request_tracker();
    let idle_timer = RefCell::new(idle_timer);
    let last_request = Cell::new(LastRequest::None);
    let detached = RefCell::new(None);
    let service = service_fn(|request: Request<Incoming>| {
        idle_timer.borrow_mut().record_request();
        last_request.set(if request.body().is_end_stream() {
            LastRequest::Read
        } else {
            LastRequest::MayHaveUnreadBody
        });
        let after = if headers::says_close(request.headers()) {
            AfterResponse::Close
        } else {
            AfterResponse::KeepOpen
        };
        let responding = handler.handle(request.map(IncomingBody::Http1), tracker.begin_request());
        let detached = &detached;
        responding.map_ok(move |mut response| {
            detached.replace(DetachedBody::take(&mut response, after));
            response
        })
    });

    let mut connection = server()
        .serve_connection(TokioIo::new(stream), service)
        .with_upgrades();
    let handback = poll_fn(|cx| {
        ready!(read_throttle::poll_allowance(cx));
        if shutdown.poll_unpin(cx).is_ready() {
            Pin::new(&mut connection).graceful_shutdown();
        }
        loop {
            if connection.poll_unpin(cx).is_ready() {
                return Poll::Ready(None);
            }
            if tracker.is_write_blocked() {
                return Poll::Pending;
            }
            if let Some(body) = detached.take() {
                return Poll::Ready(Some(Handback::Body(body)));
            }
            if last_request.get() == LastRequest::None || !tracker.is_between_requests() {
                return Poll::Pending;
            }
            ready!(idle_timer.borrow_mut().poll_expired(cx));
            if last_request.replace(LastRequest::Read) == LastRequest::Read {
                return Poll::Ready(Some(Handback::Idle));
            }
        }
    });
    let handback = handback.await?;

    let parts = connection.into_parts()?;
    let mut stream = parts.io.into_inner();
    stream.unread(parts.read_buf);
    Some((stream, handback))
}

fn server() -> http1::Builder {
    let mut builder = http1::Builder::new();
    builder
        // `DownstreamStream` has the header timeout.
        .header_read_timeout(None)
        .max_header_size(MAX_HEAD_BYTES)
        .max_buf_size(MAX_HEAD_BYTES);
    builder
}
