//! Reads a long body of known length without hyper, so that the kernel can pass it to the caller.

use super::connection::Http1Connection;
use super::detached::{DetachedSocket, PutBack};
use crate::proxy::message::{IncomingBody, SplicedBody};
use crate::proxy::net::{SocketHandle, poll_splice};
use bytes::Bytes;
use futures::FutureExt;
use http::Response;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, SizeHint};
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// For a shorter body, taking both sockets from hyper costs more than it saves.
const MIN_BYTES: u64 = 64 << 10;

pub fn is_long(response: &Response<IncomingBody>) -> bool {
    let body = response.body();
    matches!(body, IncomingBody::Http1(_)) && body.size_hint().lower() >= MIN_BYTES
}

pub struct LongBody {
    /// `None` once the body has ended.
    socket: Option<DetachedSocket>,
    remaining: u64,
    /// Until this is set, all of the body comes as frames.
    caller: SocketHandle,
}

impl LongBody {
    /// If this succeeds, drop the connection before hyper runs again.
    pub fn detach(
        connection: &Http1Connection,
        response: &mut Response<IncomingBody>,
        put_back: PutBack,
    ) -> Option<Self> {
        let length = response.body().size_hint().exact()?;
        let socket = DetachedSocket::of(connection, response.headers(), put_back)?;
        // hyper offers all that it has read of the body as one frame, and then waits.
        if let Some(Some(Ok(frame))) = response.body_mut().frame().now_or_never()
            && let Ok(body_start) = frame.into_data()
        {
            socket.stream.unread(body_start);
        }
        Some(Self {
            socket: Some(socket),
            remaining: length,
            caller: SocketHandle::default(),
        })
    }
}

impl SplicedBody for LongBody {
    fn splice_to(&mut self, caller: SocketHandle) {
        self.caller = caller;
    }
}

impl Body for LongBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let this = self.get_mut();
        let Some(socket) = &mut this.socket else {
            return Poll::Ready(None);
        };
        let max_bytes = usize::try_from(this.remaining).unwrap_or(usize::MAX);
        let spliced = ready!(poll_splice(&mut socket.stream, &this.caller, max_bytes, cx))?;
        let length = spliced.sent + spliced.unsent.len();
        if length == 0 {
            return Poll::Ready(Some(Err(io::ErrorKind::UnexpectedEof.into())));
        }

        this.remaining -= length as u64;
        if this.remaining == 0
            && let Some(socket) = this.socket.take()
        {
            socket.reattach();
        }
        Poll::Ready(Some(Ok(Frame::data(spliced.unsent))))
    }

    fn is_end_stream(&self) -> bool {
        self.remaining == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.remaining)
    }
}
