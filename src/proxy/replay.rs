//! A request's body, which several members may read, together or in turn, from one bounded window.

use super::from_caller::Busy;
use bytes::Bytes;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use std::collections::VecDeque;
use std::task::{Context, Poll, Waker, ready};
use std::{cell::RefCell, io, pin::Pin, rc::Rc};
use tokio::time::Instant;

/// A body up to this size can be sent again. A larger one streams, with this much in memory.
pub const REPLAY_BYTES: usize = 256 << 10;
const REPLAY_FRAMES: usize = 4096;

/// `None` inside for a request with no body.
pub struct Replay(Option<Rc<RefCell<Window>>>);

struct Window {
    source: Incoming,
    length: Option<u64>,
    frames: VecDeque<Frame<Bytes>>,
    bytes: usize,
    /// How many frames have been let go.
    forgotten: usize,
    ended: bool,
    broken: bool,
    /// Another reader may yet start from the beginning.
    keep: bool,
    progress: Option<Instant>,
    /// `None` once a reader is dropped or cut off.
    readers: Vec<Option<Position>>,
    _busy: Busy,
}

#[derive(Default)]
struct Position {
    next: usize,
    waker: Option<Waker>,
}

impl Replay {
    pub fn new(source: Incoming, busy: &Busy) -> Self {
        Self((!source.is_end_stream()).then(|| {
            Rc::new(RefCell::new(Window {
                length: source.size_hint().exact(),
                source,
                frames: VecDeque::new(),
                bytes: 0,
                forgotten: 0,
                ended: false,
                broken: false,
                keep: true,
                progress: None,
                readers: Vec::new(),
                _busy: busy.clone(),
            }))
        }))
    }

    fn ask<T: Default>(&self, question: impl FnOnce(&mut Window) -> T) -> T {
        self.0
            .as_ref()
            .map(|window| question(&mut window.borrow_mut()))
            .unwrap_or_default()
    }

    /// The body from its beginning, if that is still held.
    pub fn reader(&self) -> Option<RequestBody> {
        let Some(window) = &self.0 else {
            return Some(RequestBody::default());
        };
        let mut held = window.borrow_mut();
        (held.forgotten == 0 && !held.broken).then(|| {
            held.readers.push(Some(Position::default()));
            RequestBody {
                window: Some(window.clone()),
                id: held.readers.len() - 1,
                gate: None,
            }
        })
    }

    /// The caller stopped sending, so a failure is not the member's.
    pub fn is_broken(&self) -> bool {
        self.ask(|window| window.broken)
    }

    pub fn is_streaming(&self) -> bool {
        self.ask(|window| !window.ended)
    }

    pub fn last_progress(&self) -> Option<Instant> {
        self.ask(|window| window.progress)
    }

    pub fn bytes_held(&self) -> usize {
        self.ask(|window| window.bytes)
    }

    /// The readers that the others are waiting for, and how many those others are.
    pub fn laggards(&self) -> (Vec<usize>, usize) {
        self.ask(|window| {
            let head = window.forgotten + window.frames.len();
            let at = |next: usize| {
                let readers = window.readers.iter().enumerate();
                readers.filter(move |(_, reader)| {
                    reader.as_ref().is_some_and(|reader| reader.next == next)
                })
            };
            match window.is_full() && !window.ended {
                true => (
                    at(window.forgotten).map(|(id, _)| id).collect(),
                    at(head).count(),
                ),
                false => (Vec::new(), 0),
            }
        })
    }

    /// Fails the readers that `doomed` picks, so that they hold up no other.
    pub fn cut_off(&self, doomed: impl Fn(usize) -> bool) {
        self.ask(|window| {
            window.wake_all();
            window
                .readers
                .iter_mut()
                .enumerate()
                .filter(|(id, _)| doomed(*id))
                .for_each(|(_, reader)| *reader = None);
        });
    }
}

impl Drop for Replay {
    fn drop(&mut self) {
        self.ask(|window| {
            window.keep = false;
            window.trim();
        });
    }
}

impl Window {
    fn is_full(&self) -> bool {
        self.bytes > REPLAY_BYTES || self.frames.len() > REPLAY_FRAMES
    }

    fn wake_all(&mut self) {
        self.readers
            .iter_mut()
            .flatten()
            .filter_map(|reader| reader.waker.take())
            .for_each(Waker::wake);
    }

    /// Lets go of what every reader has had, unless the whole body can still be kept.
    fn trim(&mut self) {
        if self.keep && self.forgotten == 0 && !self.is_full() {
            return;
        }
        let slowest = self
            .readers
            .iter()
            .flatten()
            .map(|reader| reader.next)
            .min()
            .unwrap_or(self.forgotten);
        for frame in self.frames.drain(..slowest - self.forgotten) {
            self.bytes -= frame.data_ref().map_or(0, Bytes::len);
        }
        self.forgotten = slowest;
    }

    fn poll_read(
        &mut self,
        id: usize,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        loop {
            let full = self.is_full();
            let Some(reader) = self.readers[id].as_mut().filter(|_| !self.broken) else {
                return Poll::Ready(Some(Err(io::ErrorKind::ConnectionAborted.into())));
            };
            if let Some(frame) = self.frames.get(reader.next - self.forgotten) {
                let frame = match frame.data_ref() {
                    Some(data) => Frame::data(data.clone()),
                    None => Frame::trailers(frame.trailers_ref().cloned().unwrap_or_default()),
                };
                reader.next += 1;
                self.trim();
                if full && !self.is_full() {
                    self.wake_all();
                }
                return Poll::Ready(Some(Ok(frame)));
            }
            if self.ended {
                return Poll::Ready(None);
            }
            reader.waker = Some(cx.waker().clone());
            self.trim();
            if self.is_full() {
                return Poll::Pending;
            }
            match ready!(Pin::new(&mut self.source).poll_frame(cx)) {
                Some(Ok(frame)) => {
                    self.bytes += frame.data_ref().map_or(0, Bytes::len);
                    self.frames.push_back(frame);
                    self.ended = self.source.is_end_stream();
                }
                Some(Err(_)) => self.broken = true,
                None => self.ended = true,
            }
            self.progress = Some(Instant::now());
            self.readers[id]
                .iter_mut()
                .for_each(|reader| reader.waker = None);
            self.wake_all();
        }
    }
}

#[derive(Default)]
pub struct RequestBody {
    window: Option<Rc<RefCell<Window>>>,
    pub id: usize,
    /// Holds the body back until the member asks for it.
    pub gate: Option<Pin<Box<dyn Future<Output = ()>>>>,
}

impl Body for RequestBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if let Some(gate) = &mut self.gate {
            ready!(gate.as_mut().poll(cx));
            self.gate = None;
        }
        self.window.as_ref().map_or(Poll::Ready(None), |window| {
            window.borrow_mut().poll_read(self.id, cx)
        })
    }

    fn is_end_stream(&self) -> bool {
        self.window
            .as_ref()
            .map(|window| window.borrow())
            .is_none_or(|window| {
                let head = window.forgotten + window.frames.len();
                window.ended
                    && window.readers[self.id]
                        .as_ref()
                        .is_some_and(|reader| reader.next == head)
            })
    }

    /// hyper asks only before it begins to send.
    fn size_hint(&self) -> SizeHint {
        self.window
            .as_ref()
            .map_or(Some(0), |window| window.borrow().length)
            .map(SizeHint::with_exact)
            .unwrap_or_default()
    }
}

impl Drop for RequestBody {
    fn drop(&mut self) {
        if let Some(window) = &self.window {
            let mut window = window.borrow_mut();
            window.readers[self.id] = None;
            // The source may hold this reader's waker, or the others may be waiting for this reader.
            window.wake_all();
        }
    }
}
