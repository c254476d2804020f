//! The body that a caller gets: a member's, streamed until it ends or expires, or the proxy's own.

use crate::proxy::capacity::HeldIn;
use crate::proxy::forward::caller::Caller;
use crate::proxy::forward::context::ForwardContext;
use crate::proxy::forward::expiry::Expiry;
use crate::proxy::message::{
    ActiveRequest, BodyError, Cause, ErrorFormat, IncomingBody, ProxyError, ReadAhead,
    WholeMessages, grpc,
};
use crate::proxy::net::SocketHandle;
use crate::proxy::upstream::{DeadNodeDetector, PooledConnection};
use bytes::Bytes;
use futures::{FutureExt, future::RemoteHandle};
use http::response;
use hyper::body::{Body, Frame, SizeHint};
use std::collections::VecDeque;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use tokio::time::{Instant, sleep_until};

type FrameResult = Result<Frame<Bytes>, ProxyError>;

#[expect(
    clippy::large_enum_variant,
    reason = "nearly every body is a member's, and a box would cost each"
)]
pub enum ResponseBody {
    /// What is left of the proxy's own text.
    Text(Option<Bytes>),
    Member(MemberBody),
    /// On an error hyper and h2 drop what they have not flushed, and a caller that gets no head may
    /// send its request again. So the error waits here for one poll.
    Failing(Box<ProxyError>),
    /// Never ends. It stands in for a body that is sent without hyper.
    Detached(SizeHint),
}

impl ResponseBody {
    pub fn empty() -> Self {
        Self::Text(None)
    }

    /// Takes the body, if it is read from its member without hyper.
    pub fn take_detached(&mut self) -> Option<Self> {
        let Self::Member(body) = self else {
            return None;
        };
        let is_detached = matches!(
            body.incoming,
            IncomingBody::EventStream(_) | IncomingBody::Long(_)
        );
        // Once some of it has been buffered, it no longer tells its length.
        (is_detached && body.buffered.is_empty()).then(|| {
            let stand_in = Self::Detached(self.size_hint());
            std::mem::replace(self, stand_in)
        })
    }

    /// See `SplicedBody::splice_to`. Any other body is left as it is.
    pub fn splice_to(&mut self, caller: SocketHandle) {
        if let Self::Member(body) = self
            && let IncomingBody::Long(long) = &mut body.incoming
        {
            long.splice_to(caller);
        }
    }

    pub fn from_text(text: Option<String>) -> Self {
        Self::Text(text.map(Bytes::from))
    }
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = ProxyError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<FrameResult>> {
        let body = match &mut *self {
            Self::Text(text) => return Poll::Ready(text.take().map(Frame::data).map(Ok)),
            Self::Failing(error) => return Poll::Ready(Some(Err(*error.clone()))),
            Self::Detached(_) => return Poll::Pending,
            Self::Member(body) => body,
        };
        let error = match ready!(body.poll_frame(cx)) {
            Some(Err(error)) => error,
            frame => return Poll::Ready(frame),
        };

        if error.reset.is_none() {
            body.context.metrics.record_error(error.cause);
            // A gRPC call ends with a status. Any other body is broken off, so that the caller
            // cannot take it for whole.
            if body.messages.is_some() {
                let error = error.for_caller(body.context.member_names);
                *self = Self::empty();
                return Poll::Ready(Some(Ok(Frame::trailers(error.to_grpc_trailers()))));
            }
        }
        *self = Self::Failing(Box::new(error));
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Text(text) => text.is_none(),
            Self::Member(body) => body.has_ended(),
            Self::Failing(_) | Self::Detached(_) => false,
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Text(text) => SizeHint::with_exact(text.as_ref().map_or(0, Bytes::len) as u64),
            Self::Member(body) if body.buffered.is_empty() => body.incoming.size_hint(),
            Self::Detached(size) => *size,
            _ => SizeHint::default(),
        }
    }
}

impl ReadAhead for ResponseBody {
    /// It never fails, because what a member sent before an error is still owed to the caller.
    fn read_ahead(&mut self, cx: &mut Context<'_>) -> Result<(), ProxyError> {
        if let Self::Member(body) = self {
            body.incoming.read_ahead(cx);
            body.record_held();
        }
        Ok(())
    }
}

pub struct MemberBody {
    /// What has been read from `incoming` already.
    buffered: VecDeque<Result<Frame<Bytes>, BodyError>>,
    incoming: IncomingBody,
    last_frame_length: usize,
    /// For gRPC.
    messages: Option<Box<WholeMessages>>,
    expiry: Expiry,
    deadline: Option<Instant>,
    /// Started only for a body that has not arrived whole, so that a short one pays nothing. It is
    /// a task because the body is not polled while the caller does not read.
    watch: Option<RemoteHandle<ProxyError>>,
    connection: PooledConnection,
    context: Rc<ForwardContext>,
    active_request: ActiveRequest,
}

impl MemberBody {
    pub(super) fn new(
        head: &response::Parts,
        buffered: VecDeque<Result<Frame<Bytes>, BodyError>>,
        incoming: IncomingBody,
        connection: PooledConnection,
        expiry: Expiry,
        caller: Caller,
        context: Rc<ForwardContext>,
    ) -> Self {
        let is_grpc = caller.error_format == ErrorFormat::Grpc && grpc::is_grpc(&head.headers);
        let new_messages = || {
            Box::new(WholeMessages::new(
                context.memory.grpc_message_budget.clone(),
            ))
        };
        Self {
            buffered,
            incoming,
            last_frame_length: 0,
            messages: is_grpc.then(new_messages),
            expiry,
            deadline: caller.deadline,
            watch: None,
            connection,
            context,
            active_request: caller.active_request,
        }
    }

    fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<FrameResult>> {
        loop {
            if let Some(data) = self.messages.as_mut().and_then(|messages| messages.pop()) {
                return Poll::Ready(Some(Ok(Frame::data(data))));
            }
            let frame = ready!(self.poll_member(cx)).transpose()?;
            let Some(messages) = &mut self.messages else {
                return Poll::Ready(frame.map(Ok));
            };
            match frame {
                Some(frame) if frame.is_data() => {
                    messages.push(frame.into_data().unwrap_or_default())
                }
                // The member itself has ended in the middle of a message.
                last if messages.buffered_bytes() > 0 => {
                    messages.release_all();
                    self.buffered.extend(last.map(Ok));
                }
                last => return Poll::Ready(last.map(Ok)),
            }
        }
    }

    fn poll_member(&mut self, cx: &mut Context<'_>) -> Poll<Option<FrameResult>> {
        self.expiry.check_not_cancelled()?;
        // A response that has arrived whole is only waiting for its caller.
        if let Some(watch) = &mut self.watch
            && !self.incoming.has_arrived()
            && let Poll::Ready(error) = watch.poll_unpin(cx)
        {
            return Poll::Ready(Some(Err(error)));
        }

        let frame = match self.buffered.pop_front() {
            Some(frame) => Poll::Ready(Some(frame)),
            None => self
                .connection
                .read_body(|| Pin::new(&mut self.incoming).poll_frame(cx)),
        };
        match &frame {
            Poll::Ready(Some(Ok(frame))) => {
                self.last_frame_length = frame.data_ref().map_or(0, Bytes::len)
            }
            Poll::Ready(_) => return frame.map_err(|error| self.member_failed(&error)),
            Poll::Pending => self.last_frame_length = 0,
        }
        self.record_held();
        if self.watch.is_none() && !self.incoming.has_arrived() {
            self.start_watch(cx);
        }
        frame.map_err(|error| self.member_failed(&error))
    }

    fn member_failed(&self, error: &BodyError) -> ProxyError {
        let detail = format!("{}: {error}", self.connection.peer().name);
        ProxyError {
            reset: error.reset_reason(),
            ..ProxyError::new(Cause::MemberFailed, detail)
        }
    }

    fn start_watch(&mut self, cx: &mut Context<'_>) {
        let detector = self.connection.detector.clone();
        let watching = watch(
            self.expiry.clone(),
            self.deadline,
            detector,
            self.context.clone(),
        );
        let (task, mut handle) = watching.remote_handle();
        tokio::task::spawn_local(task);
        // The task has yet to run, so this only registers the waker.
        let _ = handle.poll_unpin(cx);
        self.watch = Some(handle);
    }

    fn record_held(&self) {
        // The last frame stands for what waits in hyper's or h2's own buffers.
        let held =
            self.incoming.buffered_bytes() + self.bytes_in_messages() + self.last_frame_length;
        self.active_request
            .account()
            .set_held(HeldIn::Response, held);
    }

    fn bytes_in_messages(&self) -> usize {
        self.messages
            .as_ref()
            .map_or(0, |messages| messages.buffered_bytes())
    }

    fn has_ended(&self) -> bool {
        self.buffered.is_empty() && self.incoming.is_end_stream() && self.bytes_in_messages() == 0
    }
}

impl Drop for MemberBody {
    fn drop(&mut self) {
        let account = self.active_request.account();
        account.set_held(HeldIn::Response, 0);
        // hyper would close it only when next polled, and reading may be paused until it has.
        if account.is_evicted() {
            self.connection.discard();
        }
    }
}

/// Resolves when the sidecar must end a stream. If the member's node dies, the body fails instead.
async fn watch(
    expiry: Expiry,
    deadline: Option<Instant>,
    detector: Rc<DeadNodeDetector>,
    context: Rc<ForwardContext>,
) -> ProxyError {
    let deadline_passed = async {
        match deadline {
            Some(deadline) => sleep_until(deadline).await,
            None => std::future::pending().await,
        }
    };
    tokio::select! {
        error = expiry.expired(&context) => error,
        () = deadline_passed => ProxyError::new(Cause::Timeout, "the call's deadline has passed"),
        never = detector.watch() => match never {},
    }
}
