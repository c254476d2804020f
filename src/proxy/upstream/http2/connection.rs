//! An HTTP/2 connection to a member.
//!
//! At any time it carries the streams of only one caller's connection. Members have limits for each
//! connection: on streams, on unread uploads, on cancels and on headers. So a caller that reaches
//! one hurts only itself, as it would without the sidecar.
//!
//! An idle connection may pass to another caller, but not after a reset. Members count resets, and
//! Node counts what a cancelled stream left unsent against the connection's memory for good.

use crate::proxy::message::{ConnectionId, MAX_HEAD_BYTES, MAX_SEND_BUFFER_BYTES, STREAM_WINDOW};
use crate::proxy::net::{BatchedStream, SocketHandle, Yielding};
use crate::proxy::upstream::dead_node::DeadNodeDetector;
use crate::proxy::upstream::peer::Peer;
use bytes::Bytes;
use h2::client::SendRequest;
use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use tokio::sync::{OnceCell, SetOnce};

/// The fewest that RFC 9113 advises a server to allow.
const MAX_STREAMS: usize = 100;

/// It is in its pool before it is open, so that a burst of requests opens only one.
#[derive(Default)]
pub struct Http2Connection {
    session: OnceCell<Session>,
    caller: Cell<ConnectionId>,
    streams: Cell<usize>,
    is_retired: Cell<bool>,
    /// Whether either side has broken off a stream.
    pub has_had_reset: Rc<Cell<bool>>,
    /// How many sweeps of the pool in a row have found it idle.
    pub idle_sweeps: Cell<u8>,
}

pub struct Session {
    pub sender: RefCell<SendRequest<Bytes>>,
    pub detector: Rc<DeadNodeDetector>,
    /// Set when the member's SETTINGS have come, or the connection has ended without them.
    pub handshake: Rc<SetOnce<Result<(), h2::Error>>>,
}

/// Room for one stream on a connection.
pub struct StreamSlot(pub Rc<Http2Connection>);

impl Http2Connection {
    pub fn take_slot(self: &Rc<Self>, caller: ConnectionId) -> StreamSlot {
        self.caller.set(caller);
        self.streams.update(|count| count + 1);
        self.idle_sweeps.set(0);
        StreamSlot(self.clone())
    }

    /// Opens it, unless another request has.
    pub async fn open(&self, peer: &Arc<Peer>) -> io::Result<()> {
        self.session.get_or_try_init(|| Session::open(peer)).await?;
        Ok(())
    }

    pub fn session(&self) -> Option<&Session> {
        self.session.get()
    }

    /// Whether the member has yet to say anything on it.
    pub fn is_new(&self) -> bool {
        self.session()
            .is_none_or(|session| !session.handshake.initialized())
    }

    pub fn is_idle(&self) -> bool {
        self.streams.get() == 0
    }

    /// Whether it is this caller's, and can take another stream.
    pub fn has_room_for(&self, caller: ConnectionId) -> bool {
        self.caller.get() == caller && self.streams.get() < self.max_streams()
    }

    /// Whether any caller may take it over.
    pub fn is_free(&self) -> bool {
        self.is_idle() && !self.has_had_reset.get()
    }

    /// Whether it is idle, but only its last caller may use it again.
    pub fn is_reserved(&self) -> bool {
        self.is_idle() && self.has_had_reset.get()
    }

    /// This happens when the member's limit turns out to be low.
    pub fn is_overbooked(&self) -> bool {
        self.streams.get() > self.max_streams().max(1)
    }

    /// Keeps later requests off it. Its open streams go on.
    pub fn retire(&self) {
        self.is_retired.set(true);
    }

    pub fn is_usable(&self) -> bool {
        let can_carry_streams = match self.session() {
            Some(session) => session.is_usable(),
            // Only a request that waits for it will open it.
            None => !self.is_idle(),
        };
        can_carry_streams && !self.is_retired.get()
    }

    fn max_streams(&self) -> usize {
        match self.session() {
            Some(session) if session.handshake.initialized() => session
                .sender
                .borrow()
                .current_max_send_streams()
                .min(MAX_STREAMS),
            _ => MAX_STREAMS,
        }
    }
}

impl Drop for StreamSlot {
    fn drop(&mut self) {
        self.0.streams.update(|count| count - 1);
    }
}

impl Session {
    async fn open(peer: &Arc<Peer>) -> io::Result<Self> {
        let (stream, descriptor) = peer.connect().await?;
        let stream = BatchedStream::new(stream);
        let detector = Rc::new(DeadNodeDetector::new(SocketHandle::of(&stream), peer));
        let handshaking = client_builder().handshake(Yielding::new(stream));
        let (sender, mut connection) = handshaking.await.map_err(io::Error::other)?;

        let handshake = Rc::new(SetOnce::new());
        let outcome = handshake.clone();
        tokio::task::spawn_local(async move {
            let ended = poll_fn(|cx| {
                let ended = Pin::new(&mut connection).poll(cx);
                if !outcome.initialized() && connection.max_concurrent_send_streams() > 0 {
                    let _ = outcome.set(Ok(()));
                }
                ended
            });
            let error = ended
                .await
                .err()
                .unwrap_or_else(|| h2::Reason::NO_ERROR.into());
            let _ = outcome.set(Err(error));
            drop(descriptor);
        });
        Ok(Self {
            sender: RefCell::new(sender),
            detector,
            handshake,
        })
    }

    /// False after a GOAWAY, or once it has ended.
    fn is_usable(&self) -> bool {
        let readiness = self
            .sender
            .borrow_mut()
            .poll_ready(&mut Context::from_waker(Waker::noop()));
        !matches!(readiness, Poll::Ready(Err(_))) && !self.detector.is_suspect()
    }
}

fn client_builder() -> h2::client::Builder {
    let mut builder = h2::client::Builder::new();
    builder
        .enable_push(false)
        // The member's SETTINGS raise this, which shows that they have come.
        .initial_max_send_streams(0)
        .max_header_list_size(MAX_HEAD_BYTES as u32)
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(STREAM_WINDOW * MAX_STREAMS as u32)
        .max_send_buffer_size(MAX_SEND_BUFFER_BYTES)
        // Each of these would end all streams for what one did. `Http2Body` bounds small frames.
        .data_frame_budget(usize::MAX)
        .max_local_error_reset_streams(None);
    builder
}
