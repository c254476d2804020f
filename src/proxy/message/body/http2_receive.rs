//! A body that arrives on an HTTP/2 stream.
//!
//! It takes frames from h2 as soon as they come, and joins small ones. But it opens the sender's
//! window only as its own reader moves on. So a stream that is not read holds one window of bytes,
//! whatever the size of its frames.

use super::byte_queue::ByteQueue;
use crate::proxy::message::activity::ActiveRequest;
use crate::proxy::message::limits::MAX_SEND_BUFFER_BYTES;
use bytes::Bytes;
use h2::{RecvStream, SendStream};
use http::HeaderMap;
use http::header::CONTENT_LENGTH;
use hyper::body::Frame;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::task::{Context, Poll, ready};

pub struct Http2Body {
    stream: RecvStream,
    data: ByteQueue,
    end: End,
    /// What `Content-Length` says is still to be read.
    remaining: Option<u64>,
    /// For a member's response, until all of it has come.
    reset_on_drop: Option<ResetOnDrop>,
}

/// What follows the data.
enum End {
    NotYet,
    Trailers(HeaderMap),
    Error(h2::Error),
    Nothing,
}

impl Http2Body {
    pub fn new(
        stream: RecvStream,
        headers: &HeaderMap,
        reset_on_drop: Option<ResetOnDrop>,
    ) -> Self {
        let length = headers.get(CONTENT_LENGTH);
        let mut body = Self {
            stream,
            data: ByteQueue::default(),
            end: End::NotYet,
            remaining: length.and_then(|length| length.to_str().ok()?.parse().ok()),
            reset_on_drop,
        };
        if body.stream.is_end_stream() {
            body.finish(End::Nothing);
        }
        body
    }

    pub fn poll_frame(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, h2::Error>>> {
        self.read_ahead(cx);
        if let Some(data) = self.data.pop(MAX_SEND_BUFFER_BYTES) {
            // It fails only if the stream is over.
            let _ = self.stream.flow_control().release_capacity(data.len());
            self.remaining = self
                .remaining
                .map(|left| left.saturating_sub(data.len() as u64));
            return Poll::Ready(Some(Ok(Frame::data(data))));
        }
        if !self.has_arrived() {
            return Poll::Pending;
        }
        Poll::Ready(match std::mem::replace(&mut self.end, End::Nothing) {
            End::Trailers(trailers) => Some(Ok(Frame::trailers(trailers))),
            End::Error(error) => Some(Err(error)),
            End::NotYet | End::Nothing => None,
        })
    }

    pub fn read_ahead(&mut self, cx: &mut Context<'_>) {
        if !self.has_arrived()
            && let Poll::Ready(end) = self.poll_to_end(cx)
        {
            self.finish(end.unwrap_or_else(End::Error));
        }
    }

    /// Whether nothing more will come from the peer.
    pub fn has_arrived(&self) -> bool {
        !matches!(self.end, End::NotYet)
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.end, End::Error(_))
    }

    pub fn is_end_stream(&self) -> bool {
        self.data.is_empty() && matches!(self.end, End::Nothing)
    }

    pub fn remaining(&self) -> Option<u64> {
        self.remaining
    }

    pub fn buffered_bytes(&self) -> usize {
        self.data.len()
    }

    fn poll_to_end(&mut self, cx: &mut Context<'_>) -> Poll<Result<End, h2::Error>> {
        while let Some(data) = ready!(self.stream.poll_data(cx)) {
            self.data.push(data?);
        }
        let trailers = ready!(self.stream.poll_trailers(cx))?;
        Poll::Ready(Ok(trailers.map_or(End::Nothing, End::Trailers)))
    }

    fn finish(&mut self, end: End) {
        self.end = end;
        let Some(mut reset) = self.reset_on_drop.take() else {
            return;
        };
        if self.has_failed() {
            reset.connection_has_had_reset.set(true);
        }
        // A member may go on reading the request after it has answered.
        reset.stream = None;
    }
}

/// Resets a stream to a member whose response is no longer wanted. If the caller has reset its own
/// stream, the member gets the same code.
pub struct ResetOnDrop {
    stream: Option<Rc<RefCell<SendStream<Bytes>>>>,
    caller: ActiveRequest,
    connection_has_had_reset: Rc<Cell<bool>>,
}

impl ResetOnDrop {
    pub fn new(
        stream: Rc<RefCell<SendStream<Bytes>>>,
        caller: ActiveRequest,
        connection_has_had_reset: Rc<Cell<bool>>,
    ) -> Self {
        Self {
            stream: Some(stream),
            caller,
            connection_has_had_reset,
        }
    }
}

impl Drop for ResetOnDrop {
    fn drop(&mut self) {
        if let Some(stream) = &self.stream {
            stream.borrow_mut().send_reset(self.caller.reset_reason());
            self.connection_has_had_reset.set(true);
        }
    }
}
