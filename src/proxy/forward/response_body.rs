//! The body that a caller gets: a member's, streamed until it ends or expires, or the proxy's own.

use super::context::ForwardContext;
use super::expiry::Expiry;
use crate::proxy::message::{ActiveRequest, Cause, ErrorFormat, ProxyError};
use crate::proxy::upstream::PooledConnection;
use bytes::Bytes;
use futures::{FutureExt, future::RemoteHandle};
use hyper::body::{Body, Frame, Incoming, SizeHint};
use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

pub struct ResponseBody {
    /// Sent first.
    buffered: VecDeque<Frame<Bytes>>,
    rest: Option<MemberBody>,
}

impl ResponseBody {
    pub fn empty() -> Self {
        Self {
            buffered: VecDeque::new(),
            rest: None,
        }
    }

    pub(super) fn streamed(buffered: VecDeque<Frame<Bytes>>, rest: MemberBody) -> Self {
        Self {
            buffered,
            rest: Some(rest),
        }
    }

    pub fn from_text(text: Option<String>) -> Self {
        let mut body = Self::empty();
        if let Some(text) = text {
            body.buffered.push_back(Frame::data(text.into()));
        }
        body
    }
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if let Some(frame) = self.buffered.pop_front() {
            return Poll::Ready(Some(Ok(frame)));
        }
        let Some(rest) = &mut self.rest else {
            return Poll::Ready(None);
        };
        if let Some(error) = rest.pending_error.take() {
            let last_frame = rest.report(error);
            self.rest = None;
            return Poll::Ready(Some(last_frame));
        }

        match ready!(rest.poll_frame(cx)) {
            Some(Ok(frame)) => Poll::Ready(Some(Ok(frame))),
            None => Poll::Ready(None),
            // On an error hyper drops what it has not flushed, and a caller that gets no head may
            // send its request again. So the error waits for the next poll.
            Some(Err(error)) => {
                rest.pending_error = Some(error);
                cx.waker().wake_by_ref();
                Poll::Pending
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        self.buffered.is_empty() && self.rest.as_ref().is_none_or(MemberBody::has_ended)
    }

    fn size_hint(&self) -> SizeHint {
        match &self.rest {
            Some(rest) if self.buffered.is_empty() => rest.incoming.size_hint(),
            Some(_) => SizeHint::default(),
            None => {
                let chunks = self.buffered.iter().filter_map(Frame::data_ref);
                SizeHint::with_exact(chunks.map(|chunk| chunk.len() as u64).sum())
            }
        }
    }
}

/// What is still to be read from the member.
pub(super) struct MemberBody {
    incoming: Incoming,
    context: Rc<ForwardContext>,
    error_format: ErrorFormat,
    expiry: Expiry,
    /// Started only for a body that outlasts its first frame, so that a short one pays nothing. It
    /// is a task because the body is not polled while the caller does not read.
    expiry_task: Option<RemoteHandle<ProxyError>>,
    pending_error: Option<ProxyError>,
    connection: PooledConnection,
    _active_request: ActiveRequest,
}

impl MemberBody {
    pub fn new(
        incoming: Incoming,
        connection: PooledConnection,
        expiry: Expiry,
        context: Rc<ForwardContext>,
        error_format: ErrorFormat,
        active_request: ActiveRequest,
    ) -> Self {
        Self {
            incoming,
            context,
            error_format,
            expiry,
            expiry_task: None,
            pending_error: None,
            connection,
            _active_request: active_request,
        }
    }

    fn poll_frame(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, ProxyError>>> {
        self.expiry.check_not_cancelled()?;
        if let Some(task) = &mut self.expiry_task
            && let Poll::Ready(error) = task.poll_unpin(cx)
        {
            return Poll::Ready(Some(Err(error)));
        }

        let frame = self
            .connection
            .read_body(|| Pin::new(&mut self.incoming).poll_frame(cx));
        let has_more = !self.incoming.is_end_stream() && !matches!(frame, Poll::Ready(None));
        if has_more && self.expiry_task.is_none() {
            self.start_expiry_task(cx);
        }
        frame.map_err(|error| {
            let member = &self.connection.peer().name;
            ProxyError::new(Cause::MemberFailed, format!("{member}: {error}"))
        })
    }

    fn start_expiry_task(&mut self, cx: &mut Context<'_>) {
        let expired = self.expiry.clone().expired(self.context.clone());
        let (task, mut handle) = expired.remote_handle();
        tokio::task::spawn_local(task);
        // The task has yet to run, so this only registers the waker.
        let _ = handle.poll_unpin(cx);
        self.expiry_task = Some(handle);
    }

    /// A gRPC call ends with a status. Any other body is broken off, so that the caller cannot take
    /// it for whole.
    fn report(&self, error: ProxyError) -> io::Result<Frame<Bytes>> {
        self.context.metrics.record_error(error.cause);
        match self.error_format {
            ErrorFormat::Grpc => Ok(Frame::trailers(error.to_grpc_trailers())),
            ErrorFormat::Http => Err(io::Error::other(error.detail.into_owned())),
        }
    }

    fn has_ended(&self) -> bool {
        self.pending_error.is_none() && self.incoming.is_end_stream()
    }
}
