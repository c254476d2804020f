//! Serves HTTP/1 on one caller's connection.

use super::event_stream::{self, AfterResponse, DetachedResponse};
use super::handler::Handler;
use super::stream::DownstreamStream;
use crate::proxy::message::{IncomingBody, MAX_HEAD_BYTES, headers};
use crate::proxy::net::read_throttle;
use futures::future::FusedFuture;
use futures::{FutureExt, TryFutureExt};
use http::{Request, Version};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Poll, ready};

pub async fn serve(
    mut stream: DownstreamStream,
    handler: Handler,
    mut shutdown: impl FusedFuture + Unpin,
) {
    loop {
        // Boxed, so that an event stream does not keep the space.
        let serving = Box::pin(serve_with_hyper(stream, &handler, &mut shutdown));
        let Some((returned, events)) = serving.await else {
            return;
        };
        stream = returned;
        let after = event_stream::send(&mut stream, events).await;
        if after == AfterResponse::Close || shutdown.is_terminated() {
            return;
        }
    }
}

/// Returns the stream if hyper has sent the head of an event stream on it.
async fn serve_with_hyper(
    stream: DownstreamStream,
    handler: &Handler,
    shutdown: &mut (impl Future + Unpin),
) -> Option<(DownstreamStream, Box<DetachedResponse>)> {
    let tracker = stream.request_tracker();
    let taken_over = RefCell::new(None);
    let service = service_fn(|request: Request<Incoming>| {
        let after = if headers::says_close(request.headers()) {
            AfterResponse::Close
        } else {
            AfterResponse::KeepOpen
        };
        let responding = handler.handle(request.map(IncomingBody::Http1), tracker.begin_request());
        let taken_over = &taken_over;
        responding.map_ok(move |mut response| {
            if response.version() == Version::HTTP_11
                && let Some(body) = response.body_mut().take_event_stream()
            {
                taken_over.replace(Some(Box::new(DetachedResponse { body, after })));
            }
            response
        })
    });

    let mut connection = server()
        .serve_connection(TokioIo::new(stream), service)
        .with_upgrades();
    let events = poll_fn(|cx| {
        ready!(read_throttle::poll_allowance(cx));
        if shutdown.poll_unpin(cx).is_ready() {
            Pin::new(&mut connection).graceful_shutdown();
        }
        if connection.poll_unpin(cx).is_ready() {
            return Poll::Ready(None);
        }
        if taken_over.borrow().is_none() || tracker.is_write_blocked() {
            return Poll::Pending;
        }
        Poll::Ready(taken_over.take())
    });
    let events = events.await?;

    let parts = connection.into_parts()?;
    let mut stream = parts.io.into_inner();
    stream.unread(parts.read_buf);
    Some((stream, events))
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
