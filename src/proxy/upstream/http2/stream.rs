//! Sends one request on an HTTP/2 connection to a member.

use super::connection::StreamSlot;
use crate::proxy::message::{
    ActiveRequest, BodyReader, BodySender, Http2Body, IncomingBody, ResetOnDrop, SendBodyError,
};
use crate::proxy::upstream::send_error::SendError;
use bytes::Bytes;
use h2::{Reason, SendStream};
use http::{Request, Response, Version};
use hyper::body::Body;
use std::cell::RefCell;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Context, Poll, Waker, ready};

/// The slot's connection must be open.
pub async fn send(
    slot: Rc<StreamSlot>,
    request: Request<BodyReader>,
    active_request: ActiveRequest,
) -> Result<Response<IncomingBody>, SendError> {
    let session = slot.0.session().ok_or(SendError::NoRoom)?;
    if let Err(error) = session.handshake.wait().await {
        return Err(SendError::from_http2_handshake(error));
    }
    if slot.0.is_overbooked() {
        return Err(SendError::NoRoom);
    }

    let (mut head, body) = request.into_parts();
    // RFC 9113, 8.3.1: `Host` may stand in for `:authority`. h2 allows that only under this
    // version.
    if head.uri.authority().is_none() {
        head.version = Version::HTTP_11;
    }
    let has_body = !body.is_end_stream();
    // A sender takes one stream at a time, but its clones are independent.
    let mut sender = session.sender.borrow().clone();
    let (responding, stream) = sender
        .send_request(Request::from_parts(head, ()), !has_body)
        .map_err(|error| SendError::not_sent(&error))?;

    let stream = Rc::new(RefCell::new(stream));
    let reset_on_drop = ResetOnDrop::new(
        stream.clone(),
        active_request.clone(),
        slot.0.has_had_reset.clone(),
    );
    if has_body {
        let upload = Upload {
            body: BodySender::new(body),
            stream,
            active_request,
            slot: slot.clone(),
        };
        upload.start();
    }

    let (head, received) = responding.await?.into_parts();
    let body = Http2Body::new(received, &head.headers, Some(reset_on_drop));
    Ok(Response::from_parts(
        head,
        IncomingBody::Http2(Box::new(body)),
    ))
}

/// A request's body on its way. It may outlast the response.
struct Upload {
    body: BodySender<BodyReader>,
    stream: Rc<RefCell<SendStream<Bytes>>>,
    active_request: ActiveRequest,
    slot: Rc<StreamSlot>,
}

impl Upload {
    /// Most bodies have arrived whole, and need no task.
    fn start(mut self) {
        if self
            .poll(&mut Context::from_waker(Waker::noop()))
            .is_pending()
        {
            tokio::task::spawn_local(poll_fn(move |cx| self.poll(cx)));
        }
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let mut stream = self.stream.borrow_mut();
        match ready!(self.body.poll_send(&mut stream, cx)) {
            // With that code, a member only declines the rest of a request that it has answered.
            Ok(()) | Err(SendBodyError::Closed(Some(Reason::NO_ERROR))) => {}
            Err(SendBodyError::Closed(_)) => self.slot.0.has_had_reset.set(true),
            Err(SendBodyError::Body(_)) => {
                stream.send_reset(self.active_request.reset_reason());
                self.slot.0.has_had_reset.set(true);
            }
        }
        Poll::Ready(())
    }
}
