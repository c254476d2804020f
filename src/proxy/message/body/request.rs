//! A request's body, which several members may read, at the same time or one after another.

use super::buffer::{BodyBuffer, ReaderId, Stall};
use super::hold::{HeldEnd, Release};
use super::http2_send::ReadAhead;
use super::incoming::IncomingBody;
use super::prefetched::Prefetched;
use crate::proxy::message::activity::ActiveRequest;
use bytes::Bytes;
use http::HeaderMap;
use http::header::EXPECT;
use hyper::body::{Body, Frame, SizeHint};
use std::cell::{Ref, RefCell};
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use tokio::time::Instant;

pub struct RequestBody {
    /// `None` for a request with no body, which then allocates nothing.
    buffer: Option<Rc<RefCell<BodyBuffer>>>,
}

/// The body as one attempt sends it. The default is empty.
#[derive(Default)]
pub struct BodyReader {
    buffer: Option<Rc<RefCell<BodyBuffer>>>,
    id: ReaderId,
    /// Nothing is read until this resolves.
    delay: Option<Pin<Box<dyn Future<Output = ()>>>>,
    held_end: Option<Box<HeldEnd>>,
}

impl RequestBody {
    pub fn new(
        incoming: IncomingBody,
        headers: &HeaderMap,
        active_request: &ActiveRequest,
    ) -> Self {
        if incoming.is_end_stream() {
            return Self { buffer: None };
        }
        let buffer = BodyBuffer::new(
            incoming,
            active_request.clone(),
            headers.contains_key(EXPECT),
        );
        Self {
            buffer: Some(Rc::new(RefCell::new(buffer))),
        }
    }

    /// The whole body's length, if the caller gave it.
    pub fn length(&self) -> Option<u64> {
        self.buffer().map_or(Some(0), |buffer| buffer.length)
    }

    /// Reads into `start` until that `is_enough`, or the body has ended or broken off. It comes
    /// before any reader, and is followed by [`Self::put_back`].
    pub async fn prefetch(&self, start: &mut Prefetched, mut is_enough: impl FnMut(&[u8]) -> bool) {
        let Some(buffer) = &self.buffer else {
            start.is_whole = true;
            return;
        };
        while !start.is_whole && !self.is_aborted() && !is_enough(&start.data) {
            poll_fn(|cx| buffer.borrow_mut().poll_prefetch(start, cx)).await;
        }
    }

    pub fn put_back(&self, start: Prefetched) {
        if let Some(buffer) = &self.buffer {
            buffer.borrow_mut().put_back(start);
        }
    }

    /// Has `edit` change the trailers, if any come.
    pub fn edit_trailers(&self, edit: fn(&mut HeaderMap)) {
        if let Some(buffer) = &self.buffer {
            buffer.borrow_mut().edit_trailers = Some(edit);
        }
    }

    /// The body from its beginning, if that is still buffered.
    pub fn reader(&self) -> Option<BodyReader> {
        let Some(buffer) = &self.buffer else {
            return Some(BodyReader::default());
        };
        let id = buffer.borrow_mut().add_reader()?;
        Some(BodyReader {
            buffer: Some(buffer.clone()),
            id,
            delay: None,
            held_end: None,
        })
    }

    /// Whether [`Self::reader`] would succeed.
    pub fn can_replay(&self) -> bool {
        self.buffer().is_none_or(|buffer| buffer.can_replay())
    }

    /// Whether all of it has come, and can be sent again.
    pub fn is_fully_buffered(&self) -> bool {
        self.can_replay() && !self.is_streaming()
    }

    /// Whether the caller broke the body off. An attempt's failure is then not the member's fault.
    pub fn is_aborted(&self) -> bool {
        self.buffer().is_some_and(|buffer| buffer.is_aborted)
    }

    /// Whether more is to come from the caller.
    pub fn is_streaming(&self) -> bool {
        self.buffer().is_some_and(|buffer| !buffer.is_complete)
    }

    /// Whether an attempt has sent all that has come so far, and waits for more.
    pub fn is_waiting_for_caller(&self) -> bool {
        self.buffer()
            .is_some_and(|buffer| buffer.is_waiting_for_caller)
    }

    /// Whether all of it has come, and no attempt is still reading it.
    pub fn is_fully_sent(&self) -> bool {
        self.buffer()
            .is_none_or(|buffer| buffer.is_complete && !buffer.has_readers())
    }

    pub fn last_progress(&self) -> Option<Instant> {
        self.buffer()?.last_progress
    }

    pub fn buffered_bytes(&self) -> usize {
        self.buffer().map_or(0, |buffer| buffer.buffered_bytes)
    }

    pub fn stall(&self) -> Stall {
        self.buffer()
            .map(|buffer| buffer.stall())
            .unwrap_or_default()
    }

    /// Makes the selected readers fail, so that they hold up no other.
    pub fn cancel_readers(&self, is_selected: impl Fn(ReaderId) -> bool) {
        if let Some(buffer) = &self.buffer {
            buffer.borrow_mut().cancel_readers(is_selected);
        }
    }

    /// Makes every reader fail at its next read, once `is_cut` is true.
    pub fn fail_when(&self, is_cut: impl Fn() -> bool + 'static) {
        if let Some(buffer) = &self.buffer {
            buffer.borrow_mut().is_cut = Some(Box::new(is_cut));
        }
    }

    pub fn cancel_all_readers(&self) {
        self.cancel_readers(|_| true);
    }

    fn buffer(&self) -> Option<Ref<'_, BodyBuffer>> {
        self.buffer.as_ref().map(|buffer| buffer.borrow())
    }
}

impl Drop for RequestBody {
    fn drop(&mut self) {
        if let Some(buffer) = &self.buffer {
            buffer.borrow_mut().stop_keeping_for_replay();
        }
    }
}

impl BodyReader {
    pub fn id(&self) -> ReaderId {
        self.id
    }

    pub fn delay_until(&mut self, event: impl Future<Output = ()> + 'static) {
        self.delay = Some(Box::pin(event));
    }

    /// Keeps the last of the body back until `release`.
    pub fn hold_end(&mut self, release: Release) {
        if self.buffer.is_some() {
            self.held_end = Some(Box::new(HeldEnd::new(release)));
        }
    }

    /// Resolves if the body proves too large to wait in the buffer for this reader to begin.
    pub async fn until_holding_up_others(&self) {
        poll_fn(|cx| match &self.buffer {
            Some(buffer) => buffer.borrow_mut().poll_stalled(self.id, cx),
            None => Poll::Pending,
        })
        .await;
    }
}

impl Body for BodyReader {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if let Some(delay) = &mut self.delay {
            ready!(delay.as_mut().poll(cx));
            self.delay = None;
        }
        let reader = &mut *self;
        let poll_buffer = |cx: &mut Context<'_>| match &reader.buffer {
            Some(buffer) if buffer.borrow().is_cut.as_ref().is_some_and(|it| it()) => {
                Poll::Ready(Some(Err(io::ErrorKind::ConnectionAborted.into())))
            }
            Some(buffer) => buffer.borrow_mut().poll_frame(reader.id, cx),
            None => Poll::Ready(None),
        };
        match &mut reader.held_end {
            Some(held_end) => held_end.poll_frame(cx, poll_buffer),
            None => poll_buffer(cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        if self.held_end.as_ref().is_some_and(|end| !end.is_over()) {
            return false;
        }
        match &self.buffer {
            Some(buffer) => buffer.borrow().has_read_all(self.id),
            None => true,
        }
    }

    /// The whole length rather than what is left: hyper asks only before it begins to send.
    fn size_hint(&self) -> SizeHint {
        let length = match &self.buffer {
            Some(buffer) => buffer.borrow().length,
            None => Some(0),
        };
        length.map(SizeHint::with_exact).unwrap_or_default()
    }
}

impl ReadAhead for BodyReader {
    fn read_ahead(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        if let Some(held_end) = &mut self.held_end {
            held_end.check_not_cut(cx)?;
        }
        match &self.buffer {
            Some(buffer) => buffer.borrow_mut().read_ahead(self.id, cx),
            None => Ok(()),
        }
    }
}

impl Drop for BodyReader {
    fn drop(&mut self) {
        if let Some(buffer) = &self.buffer {
            buffer.borrow_mut().remove_reader(self.id);
        }
    }
}
