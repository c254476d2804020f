//! Serves one caller's connection, in whichever version of HTTP it speaks.

use super::handler::Handler;
use super::stream::{DetectedProtocol, DownstreamStream};
use super::{http1, http2};
use crate::proxy::capacity::StreamList;
use futures::FutureExt;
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
    let mut shutdown = pin!(shutdown_began(stopping).fuse());
    let detected = tokio::select! {
        biased;
        detected = stream.detect_protocol() => detected,
        () = shutdown.as_mut() => return,
    };
    match detected {
        Ok(DetectedProtocol::Http1) => http1::serve(stream, handler, shutdown).await,
        // Boxed, or its size would be paid on HTTP/1 connections too.
        Ok(DetectedProtocol::Http2) => {
            Box::pin(http2::serve(stream, handler, streams, shutdown)).await
        }
        Err(_) => {}
    }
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
