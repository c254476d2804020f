//! A bounded buffer over a request's body, from which several readers read at their own pace.

use super::incoming::IncomingBody;
use super::prefetched::{Prefetched, PrefetchedFrames};
use crate::proxy::capacity::HeldIn;
use crate::proxy::message::activity::ActiveRequest;
use bytes::Bytes;
use http::HeaderMap;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame};
use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use tokio::time::Instant;

/// A body up to this size can be sent again. A larger one streams, with this much in memory.
const MAX_BYTES: usize = 256 << 10;
const MAX_FRAMES: usize = 4096;
/// An HTTP/1 body that no member wants is read to its end, to keep the connection, up to this size.
const MAX_DISCARDED_BYTES: u64 = 1 << 20;

pub type ReaderId = usize;

pub struct BodyBuffer {
    /// `None` only during drop.
    incoming: Option<IncomingBody>,
    /// What was taken from `incoming` before there were readers, and comes first.
    prefetched: Option<Box<PrefetchedFrames>>,
    pub edit_trailers: Option<fn(&mut HeaderMap)>,
    /// The whole body's length, if the caller gave it.
    pub length: Option<u64>,
    /// When the caller last sent something.
    pub last_progress: Option<Instant>,
    /// The caller has sent all of the body.
    pub is_complete: bool,
    /// The caller's side failed before the end of the body.
    pub is_aborted: bool,
    /// A reader has asked for more than the caller has sent.
    pub is_waiting_for_caller: bool,
    /// If this is set and says so, readers fail.
    pub is_cut: Option<Box<dyn Fn() -> bool>>,
    frames: VecDeque<Frame<Bytes>>,
    /// The size of `frames`.
    pub buffered_bytes: usize,
    last_frame_length: usize,
    /// How many frames came before `frames`, and have been dropped.
    dropped_frames: usize,
    /// Another reader may yet start from the beginning.
    keeps_for_replay: bool,
    /// By id. `None` once a reader has been dropped or cancelled.
    readers: Vec<Option<Cursor>>,
    active_request: ActiveRequest,
}

#[derive(Default)]
struct Cursor {
    /// Counted from the beginning of the body.
    next_frame: usize,
    waker: Option<Waker>,
}

/// Who holds up whom, while the buffer is full.
#[derive(Default)]
pub struct Stall {
    /// The readers that have yet to take the oldest frame.
    pub slowest_readers: Vec<ReaderId>,
    /// The readers that have not taken the newest. One that was cancelled is among them, since its
    /// attempt may not have failed yet, and must not be counted on.
    pub lagging_readers: Vec<ReaderId>,
}

impl BodyBuffer {
    pub fn new(
        incoming: IncomingBody,
        active_request: ActiveRequest,
        expects_continue: bool,
    ) -> Self {
        let length = incoming.size_hint().exact();
        let can_discard =
            !expects_continue && length.is_some_and(|length| length <= MAX_DISCARDED_BYTES);
        active_request.set_may_leave_body_unread(!can_discard);
        Self {
            length,
            incoming: Some(incoming),
            prefetched: None,
            edit_trailers: None,
            last_progress: None,
            is_complete: false,
            is_aborted: false,
            is_waiting_for_caller: false,
            is_cut: None,
            frames: VecDeque::new(),
            buffered_bytes: 0,
            last_frame_length: 0,
            dropped_frames: 0,
            keeps_for_replay: true,
            readers: Vec::new(),
            active_request,
        }
    }

    /// Moves one frame from the caller to `start`. Only for a body that has had no reader.
    pub fn poll_prefetch(&mut self, start: &mut Prefetched, cx: &mut Context<'_>) -> Poll<()> {
        match ready!(self.poll_caller(cx)) {
            Some(frame) => {
                start.push(frame);
                start.is_whole = self.incoming().is_end_stream();
            }
            None => start.is_whole = !self.is_aborted,
        }
        if start.is_whole {
            self.active_request.set_may_leave_body_unread(false);
        }
        let account = self.active_request.account();
        account.set_held(HeldIn::Request, start.data.len());
        Poll::Ready(())
    }

    pub fn put_back(&mut self, start: Prefetched) {
        self.prefetched = Some(Box::new(start.into_frames()));
        self.drop_prefetched_if_empty();
    }

    /// Whether a new reader could still read the body from its beginning.
    pub fn can_replay(&self) -> bool {
        self.dropped_frames == 0 && !self.is_aborted
    }

    /// Says that no more readers will be added, so frames may go once they have been read.
    pub fn stop_keeping_for_replay(&mut self) {
        self.keeps_for_replay = false;
        self.drop_read_frames();
    }

    pub fn add_reader(&mut self) -> Option<ReaderId> {
        if !self.can_replay() {
            return None;
        }
        self.readers.push(Some(Cursor::default()));
        Some(self.readers.len() - 1)
    }

    pub fn remove_reader(&mut self, id: ReaderId) {
        self.readers[id] = None;
        // `incoming` may hold this reader's waker, or the others may be waiting for this reader.
        self.wake_readers();
    }

    /// Makes the selected readers fail at their next read, so that they hold up no other.
    pub fn cancel_readers(&mut self, is_selected: impl Fn(ReaderId) -> bool) {
        self.wake_readers();
        for (id, reader) in self.readers.iter_mut().enumerate() {
            if is_selected(id) {
                *reader = None;
            }
        }
    }

    pub fn has_readers(&self) -> bool {
        self.readers.iter().any(Option::is_some)
    }

    pub fn has_read_all(&self, id: ReaderId) -> bool {
        self.is_complete && self.is_reader_at(id, self.received_frames())
    }

    pub fn stall(&self) -> Stall {
        if !self.is_stalled() {
            return Stall::default();
        }
        let is_lagging = |&id: &ReaderId| !self.is_reader_at(id, self.received_frames());
        Stall {
            slowest_readers: self.readers_at(self.dropped_frames).collect(),
            lagging_readers: (0..self.readers.len()).filter(is_lagging).collect(),
        }
    }

    /// For a reader that has not begun. Ready once the others cannot go on until it does.
    pub fn poll_stalled(&mut self, id: ReaderId, cx: &mut Context<'_>) -> Poll<()> {
        if self.is_stalled() {
            return Poll::Ready(());
        }
        if let Some(reader) = &mut self.readers[id] {
            reader.waker = Some(cx.waker().clone());
        }
        Poll::Pending
    }

    /// The next frame for one reader: from the buffer, or else from the caller if there is room.
    pub fn poll_frame(
        &mut self,
        id: ReaderId,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        loop {
            let was_full = self.is_full();
            let reader = match &mut self.readers[id] {
                Some(reader) if !self.is_aborted => reader,
                _ => return Poll::Ready(Some(Err(io::ErrorKind::ConnectionAborted.into()))),
            };

            if let Some(frame) = self.frames.get(reader.next_frame - self.dropped_frames) {
                let frame = clone_frame(frame);
                reader.next_frame += 1;
                self.drop_read_frames();
                if was_full && !self.is_full() {
                    self.wake_readers();
                }
                return Poll::Ready(Some(Ok(frame)));
            }
            if self.is_complete {
                return Poll::Ready(None);
            }

            reader.waker = Some(cx.waker().clone());
            self.drop_read_frames();
            if self.is_full() {
                return Poll::Pending;
            }
            ready!(self.poll_incoming(cx));

            // This reader is running, so only the others need waking.
            if let Some(reader) = &mut self.readers[id] {
                reader.waker = None;
            }
            self.wake_readers();
        }
    }

    /// For a reader that cannot take a frame yet. It fails if the body has.
    pub fn read_ahead(&mut self, id: ReaderId, cx: &mut Context<'_>) -> io::Result<()> {
        let bytes_before = self.incoming().buffered_bytes();
        let had_arrived = self.incoming().has_arrived();
        self.incoming().read_ahead(cx);
        // `incoming` wakes only the task that polled it last, which is now this reader's.
        if self.incoming().buffered_bytes() > bytes_before
            || self.incoming().has_arrived() != had_arrived
        {
            self.wake_readers();
        }
        self.record_held();

        let has_failed = self.is_aborted || self.incoming().has_failed();
        match &mut self.readers[id] {
            Some(reader) if !has_failed => {
                reader.waker = Some(cx.waker().clone());
                Ok(())
            }
            _ => Err(io::ErrorKind::ConnectionAborted.into()),
        }
    }

    fn incoming(&mut self) -> &mut IncomingBody {
        self.incoming.as_mut().expect("only drop takes the body")
    }

    fn poll_incoming(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let frame = match &mut self.prefetched {
            Some(prefetched) => prefetched.pop(),
            None => ready!(self.poll_caller(cx)),
        };
        match frame {
            Some(frame) => self.push(frame),
            None => self.is_complete = !self.is_aborted,
        }
        if self.is_complete {
            self.active_request.set_may_leave_body_unread(false);
        }
        self.last_progress = Some(Instant::now());
        Poll::Ready(())
    }

    /// `None` at the end of the body, and if it has broken off.
    fn poll_caller(&mut self, cx: &mut Context<'_>) -> Poll<Option<Frame<Bytes>>> {
        let frame = Pin::new(self.incoming()).poll_frame(cx);
        self.is_waiting_for_caller = frame.is_pending();
        Poll::Ready(ready!(frame).transpose().unwrap_or_else(|error| {
            self.is_aborted = true;
            self.active_request.record_reset(error.reset_reason());
            None
        }))
    }

    fn push(&mut self, mut frame: Frame<Bytes>) {
        if let (Some(edit), Some(trailers)) = (self.edit_trailers, frame.trailers_mut()) {
            edit(trailers);
        }
        self.buffered_bytes += data_length(&frame);
        self.last_frame_length = data_length(&frame);
        self.frames.push_back(frame);
        self.is_complete = self.prefetched.is_none() && self.incoming().is_end_stream();
        self.drop_prefetched_if_empty();
        self.record_held();
    }

    fn drop_prefetched_if_empty(&mut self) {
        if let Some(prefetched) = self.prefetched.take_if(|it| it.is_empty()) {
            self.is_complete = prefetched.is_whole;
        }
    }

    fn record_held(&mut self) {
        // The last frame stands for what waits in hyper's or h2's own buffers.
        let held = self.buffered_bytes + self.incoming().buffered_bytes() + self.last_frame_length;
        let prefetched = self.prefetched.as_ref().map_or(0, |it| it.buffered_bytes());
        self.active_request
            .account()
            .set_held(HeldIn::Request, held + prefetched);
    }

    /// Drops the frames that every reader has had, unless the whole body can still be kept.
    fn drop_read_frames(&mut self) {
        if self.keeps_for_replay && self.dropped_frames == 0 && !self.is_full() {
            return;
        }
        let positions = self
            .readers
            .iter()
            .flatten()
            .map(|reader| reader.next_frame);
        let slowest = positions.min().unwrap_or(self.dropped_frames);
        for frame in self.frames.drain(..slowest - self.dropped_frames) {
            self.buffered_bytes -= data_length(&frame);
        }
        self.dropped_frames = slowest;
    }

    fn wake_readers(&mut self) {
        for reader in self.readers.iter_mut().flatten() {
            if let Some(waker) = reader.waker.take() {
                waker.wake();
            }
        }
    }

    fn is_stalled(&self) -> bool {
        self.is_full() && !self.is_complete
    }

    fn is_full(&self) -> bool {
        self.buffered_bytes > MAX_BYTES || self.frames.len() > MAX_FRAMES
    }

    fn received_frames(&self) -> usize {
        self.dropped_frames + self.frames.len()
    }

    fn is_reader_at(&self, id: ReaderId, frame: usize) -> bool {
        self.readers[id]
            .as_ref()
            .is_some_and(|reader| reader.next_frame == frame)
    }

    fn readers_at(&self, frame: usize) -> impl Iterator<Item = ReaderId> {
        (0..self.readers.len()).filter(move |&id| self.is_reader_at(id, frame))
    }
}

impl Drop for BodyBuffer {
    /// hyper would close an HTTP/1 connection whose request is unread, without telling the caller.
    fn drop(&mut self) {
        self.active_request.account().set_held(HeldIn::Request, 0);
        let is_unread = !self.is_complete && !self.is_aborted;
        if is_unread
            && !self.active_request.may_leave_body_unread()
            && let Some(IncomingBody::Http1(mut rest)) = self.incoming.take()
        {
            let active_request = self.active_request.clone();
            tokio::task::spawn_local(async move {
                while let Some(Ok(_)) = rest.frame().await {}
                drop(active_request);
            });
        }
    }
}

fn data_length(frame: &Frame<Bytes>) -> usize {
    frame.data_ref().map_or(0, Bytes::len)
}

fn clone_frame(frame: &Frame<Bytes>) -> Frame<Bytes> {
    match frame.data_ref() {
        Some(data) => Frame::data(data.clone()),
        None => Frame::trailers(frame.trailers_ref().cloned().unwrap_or_default()),
    }
}
