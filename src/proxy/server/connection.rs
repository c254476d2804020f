//! Serves HTTP/1 or HTTP/2 on one caller's connection.

use super::handler::Handler;
use super::http2;
use super::stream::{DownstreamStream, Protocol};
use crate::proxy::capacity::StreamList;
use crate::proxy::message::{IncomingBody, MAX_HEAD_BYTES};
use http::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use tokio::sync::watch;
use tokio::task::coop::unconstrained;

/// At shutdown it takes no more requests, but finishes its open ones.
pub async fn serve(
    mut stream: DownstreamStream,
    handler: Handler,
    streams: Arc<StreamList>,
    stopping: watch::Receiver<bool>,
) {
    let mut shutdown = pin!(shutdown_began(stopping));
    let detected = tokio::select! {
        biased;
        detected = stream.detect_protocol() => detected,
        () = shutdown.as_mut() => return,
    };
    match detected {
        Ok(Protocol::Http1) => serve_http1(stream, handler, shutdown).await,
        // Boxed, or its size would be paid on HTTP/1 connections too.
        Ok(Protocol::Http2) => Box::pin(http2::serve(stream, handler, streams, shutdown)).await,
        Err(_) => {}
    }
}

async fn serve_http1(stream: DownstreamStream, handler: Handler, shutdown: impl Future) {
    let tracker = stream.request_tracker();
    let service = service_fn(move |request: Request<Incoming>| {
        handler.handle(request.map(IncomingBody::Http1), tracker.begin_request())
    });
    let mut connection = pin!(
        http1_server()
            .serve_connection(TokioIo::new(stream), service)
            .with_upgrades()
    );
    tokio::select! {
        biased;
        _ = connection.as_mut() => return,
        _ = shutdown => {}
    }
    connection.as_mut().graceful_shutdown();
    let _ = connection.await;
}

fn http1_server() -> http1::Builder {
    let mut builder = http1::Builder::new();
    builder
        // `DownstreamStream` has the header timeout.
        .header_read_timeout(None)
        .max_header_size(MAX_HEAD_BYTES)
        .max_buf_size(MAX_HEAD_BYTES);
    builder
}

/// This is polled whenever its connection wakes. Waiting on the channel takes a lock, so it does
/// that only at the first poll and after a change.
async fn shutdown_began(stopping: watch::Receiver<bool>) {
    let mut receiver = stopping.clone();
    let mut began = pin!(unconstrained(receiver.wait_for(|&is_stopping| is_stopping)));
    let mut is_registered = false;
    poll_fn(|cx| {
        if is_registered && !stopping.has_changed().unwrap_or(true) {
            return Poll::Pending;
        }
        is_registered = true;
        began.as_mut().poll(cx).map(|_| ())
    })
    .await;
}
