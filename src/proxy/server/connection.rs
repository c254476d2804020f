//! Serves HTTP/1 or HTTP/2 on one caller's connection.

use super::stream::{DownstreamStream, Protocol};
use crate::proxy::guard::Guard;
use crate::proxy::message::{MAX_HEAD_BYTES, STREAM_WINDOW};
use crate::proxy::net::LocalExecutor;
use crate::proxy::route::Router;
use futures::future::Either;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;
use tokio::sync::watch;
use tokio::task::coop::unconstrained;

const MAX_STREAMS: u32 = 1024;
const PING_INTERVAL: Duration = Duration::from_secs(60);

/// What answers a connection's requests.
pub enum Handler {
    Router(Rc<Router>),
    Guard(Rc<Guard>),
}

pub async fn serve(
    mut stream: DownstreamStream,
    handler: Handler,
    stopping: watch::Receiver<bool>,
) {
    let mut shutdown = pin!(shutdown_began(stopping));
    let detected = tokio::select! {
        biased;
        detected = stream.detect_protocol() => detected,
        () = shutdown.as_mut() => return,
    };
    let Ok(protocol) = detected else { return };

    let tracker = stream.request_tracker();
    let service = service_fn(move |request| {
        let active_request = tracker.begin_request();
        match &handler {
            Handler::Router(router) => Either::Left(router.clone().handle(request, active_request)),
            // Boxed, or its size would be paid on the router's requests too.
            Handler::Guard(guard) => {
                Either::Right(Box::pin(guard.clone().handle(request, active_request)))
            }
        }
    });

    let stream = TokioIo::new(stream);
    match protocol {
        Protocol::Http1 => {
            let connection = pin!(
                http1_server()
                    .serve_connection(stream, service)
                    .with_upgrades()
            );
            run(
                connection,
                shutdown,
                http1::UpgradeableConnection::graceful_shutdown,
            )
            .await;
        }
        Protocol::Http2 => {
            let connection = pin!(http2_server().serve_connection(stream, service));
            run(connection, shutdown, http2::Connection::graceful_shutdown).await;
        }
    }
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

fn http2_server() -> http2::Builder<LocalExecutor> {
    let mut builder = http2::Builder::new(LocalExecutor);
    builder
        .timer(TokioTimer::new())
        .keep_alive_interval(PING_INTERVAL)
        .max_header_list_size(MAX_HEAD_BYTES as u32)
        .max_concurrent_streams(MAX_STREAMS)
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(STREAM_WINDOW * MAX_STREAMS)
        .max_send_buf_size(STREAM_WINDOW as usize);
    builder
}

/// Runs a connection to its end. At shutdown it takes no more requests, but finishes its open ones.
async fn run<C: Future>(
    mut connection: Pin<&mut C>,
    shutdown: impl Future,
    graceful_shutdown: fn(Pin<&mut C>),
) {
    tokio::select! {
        biased;
        _ = connection.as_mut() => return,
        _ = shutdown => {}
    }
    graceful_shutdown(connection.as_mut());
    connection.await;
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
