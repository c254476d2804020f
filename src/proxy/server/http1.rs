//! Serves HTTP/1 on one caller's connection. hyper has the connection only while it is needed.

mod detached;
mod handback;
mod idle;

use super::handler::Handler;
use super::stream::DownstreamStream;
use crate::proxy::message::{IncomingBody, MAX_HEAD_BYTES};
use crate::proxy::net::{poll_read_bytes, read_throttle};
use detached::{AfterResponse, DetachedBody};
use futures::future::FusedFuture;
use futures::{FutureExt, TryFutureExt};
use handback::{Handback, Progress};
use http::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use idle::IdleTimer;
use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Poll, ready};
use tokio::io::AsyncWriteExt;
use tokio::time::Instant;

pub async fn serve(
    mut stream: DownstreamStream,
    handler: Handler,
    mut shutdown: impl FusedFuture + Unpin,
) {
    let mut idle_timer = IdleTimer::expired();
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
        // hyper's buffers come back, as for a new connection.
        read_throttle::record_connection();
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
    let progress = &RefCell::new(Progress::new(idle_timer));
    let service = service_fn(|request: Request<Incoming>| {
        progress.borrow_mut().record_request(request.body());
        let after = AfterResponse::asked_by(&request);
        let responding = handler.handle(request.map(IncomingBody::Http1), tracker.begin_request());
        responding.map_ok(move |mut response| {
            if let Some(after) = after {
                progress.borrow_mut().detached_body = DetachedBody::take(&mut response, after);
            }
            response
        })
    });

    let mut connection = server()
        .serve_connection(TokioIo::new(stream), service)
        .with_upgrades();
    let handback = poll_fn(|cx| {
        ready!(read_throttle::poll_allowance(cx));
        if connection.poll_unpin(cx).is_ready() {
            return Poll::Ready(None);
        }
        // This comes second, or a new hyper would drop the request that it was started for.
        if shutdown.poll_unpin(cx).is_ready() {
            Pin::new(&mut connection).graceful_shutdown();
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        progress.borrow_mut().poll_handback(&tracker, cx).map(Some)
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
