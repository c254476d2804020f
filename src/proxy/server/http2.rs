//! Serves HTTP/2 on one caller's connection.
//!
//! It uses h2 without hyper, to pass resets on with their codes, and to decide when a stream's
//! window opens.

use super::handler::Handler;
use super::stream::DownstreamStream;
use crate::proxy::capacity::StreamList;
use crate::proxy::message::{
    ActiveRequest, BodySender, ConnectionId, Http2Body, IncomingBody, MAX_HEAD_BYTES,
    MAX_SEND_BUFFER_BYTES, ProxyError, STREAM_WINDOW, SendBodyError, grpc,
};
use crate::proxy::net::Yielding;
use bytes::Bytes;
use futures::future::FusedFuture;
use h2::server::SendResponse;
use h2::{Reason, RecvStream};
use http::header::{CONTENT_LENGTH, DATE};
use http::{HeaderValue, Method, Request, Response, StatusCode, response};
use hyper::body::Body;
use std::future::poll_fn;
use std::sync::Arc;
use std::time::SystemTime;

const MAX_STREAMS: u32 = 1024;
/// How many streams a caller may cancel before the sidecar has looked at them.
const MAX_CANCELS_IN_A_BURST: usize = 16_384;

pub async fn serve(
    stream: DownstreamStream,
    handler: Handler,
    streams: Arc<StreamList>,
    mut shutdown: impl FusedFuture + Unpin,
) {
    let Ok(mut connection) = server_builder().handshake(Yielding::new(stream)).await else {
        return;
    };
    let id = ConnectionId::unique();
    loop {
        let accepted = tokio::select! {
            biased;
            accepted = connection.accept() => accepted,
            _ = &mut shutdown => {
                connection.graceful_shutdown();
                continue;
            }
        };
        let Some(Ok((request, responder))) = accepted else {
            return;
        };

        let account = streams.open_account();
        let stream = Stream {
            responder,
            active_request: ActiveRequest::on_http2(id, account.clone()),
        };
        let task = tokio::task::spawn_local(stream.serve(request, handler.clone()));
        account.set_task(task.abort_handle());
    }
}

fn server_builder() -> h2::server::Builder {
    let mut builder = h2::server::Builder::new();
    builder
        .max_header_list_size(MAX_HEAD_BYTES as u32)
        .max_concurrent_streams(MAX_STREAMS)
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(STREAM_WINDOW * MAX_STREAMS)
        .max_send_buffer_size(MAX_SEND_BUFFER_BYTES)
        // Each of these would end all streams for what one did. `Http2Body` bounds small frames.
        .max_pending_accept_reset_streams(MAX_CANCELS_IN_A_BURST)
        .data_frame_budget(usize::MAX)
        .max_local_error_reset_streams(None);
    builder
}

struct Stream {
    responder: SendResponse<Bytes>,
    active_request: ActiveRequest,
}

impl Stream {
    async fn serve(mut self, request: Request<RecvStream>, handler: Handler) {
        let is_head = request.method() == Method::HEAD;
        let (parts, received) = request.into_parts();
        let body = Http2Body::new(received, &parts.headers, None);
        let request = Request::from_parts(parts, IncomingBody::Http2(Box::new(body)));

        // A request that has been cancelled already never gets as far as a member.
        let responding = handler.handle(request, self.active_request.clone());
        let result = tokio::select! {
            biased;
            () = self.wait_for_reset() => return,
            result = responding => result,
        };
        let (mut head, body) = match result {
            Ok(response) => response.into_parts(),
            Err(error) => return self.reset(&error),
        };

        // RFC 9110, 6.4.1.
        let may_have_body = !is_head
            && !matches!(
                head.status,
                StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED
            );
        let has_body = may_have_body && !body.is_end_stream();
        complete_head(&mut head);
        let Ok(mut stream) = self
            .responder
            .send_response(Response::from_parts(head, ()), !has_body)
        else {
            return self.responder.send_reset(Reason::INTERNAL_ERROR);
        };
        if !has_body {
            return;
        }

        let mut sender = BodySender::new(body);
        match poll_fn(|cx| sender.poll_send(&mut stream, cx)).await {
            Ok(()) => {}
            Err(SendBodyError::Body(error)) => self.reset(&error),
            Err(SendBodyError::Closed(reason)) => self.active_request.record_reset(reason),
        }
    }

    /// It records the code before the request is dropped, which passes it on to the member.
    async fn wait_for_reset(&mut self) {
        let reset = poll_fn(|cx| self.responder.poll_reset(cx)).await;
        self.active_request.record_reset(reset.ok());
    }

    fn reset(&mut self, error: &ProxyError) {
        self.responder
            .send_reset(error.reset.unwrap_or(Reason::INTERNAL_ERROR));
    }
}

impl Drop for Stream {
    /// gRPC clients report this code as `RESOURCE_EXHAUSTED`.
    fn drop(&mut self) {
        if self.active_request.account().is_evicted() {
            self.responder.send_reset(Reason::ENHANCE_YOUR_CALM);
        }
    }
}

fn complete_head(head: &mut response::Parts) {
    if head.status == StatusCode::NO_CONTENT {
        head.headers.remove(CONTENT_LENGTH);
    }
    // RFC 9110, 6.6.1. A gRPC client would show a date as metadata that the member never sent.
    if !head.headers.contains_key(DATE)
        && !grpc::is_grpc(&head.headers)
        && let Ok(now) = HeaderValue::try_from(httpdate::fmt_http_date(SystemTime::now()))
    {
        head.headers.insert(DATE, now);
    }
}
