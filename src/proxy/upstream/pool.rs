//! One worker's connections to one pod.

use super::http1::{Http1Connection, Reuse};
use super::http2::{Http2Connection, StreamSlot};
use super::peer::Peer;
use crate::proxy::message::{ActiveRequest, ConnectionId};
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Mutex;

const MAX_IDLE_HTTP1_CONNECTIONS: usize = 1024;
const MAX_RESERVED_HTTP2_CONNECTIONS: usize = 8;
/// An idle connection is closed after a minute.
const MAX_IDLE_SWEEPS: u8 = 12;

/// What a request needs of a connection: its caller's version of HTTP.
#[derive(Clone)]
pub enum Protocol {
    Http10,
    Http11,
    Http2 { active_request: ActiveRequest },
}

/// Whether a new HTTP/2 connection also takes the other streams of its caller that wait for one.
#[derive(Clone, Copy)]
pub enum Sharing {
    Shared,
    Exclusive,
}

pub struct Pool {
    pub peer: Arc<Peer>,
    /// The bytes held by replicated writes to this pod that a quorum did not wait for.
    pub backlog_bytes: Cell<usize>,
    /// Held by the one waiting request that checks closely on the pod's node.
    pub(super) silence_check: Mutex<()>,
    /// Held by the one task that goes on checking after a request has given up.
    pub(super) background_check: Arc<Mutex<()>>,
    idle_http1: RefCell<Vec<Http1Connection>>,
    /// Idle or not, as requests share them.
    http2: RefCell<Vec<Rc<Http2Connection>>>,
    is_closed: Cell<bool>,
}

impl Pool {
    /// How often [`Self::sweep`] should be called.
    pub const SWEEP_INTERVAL: Duration = Duration::from_secs(5);

    pub fn new(peer: Arc<Peer>) -> Self {
        Self {
            peer,
            backlog_bytes: Cell::new(0),
            silence_check: Mutex::default(),
            background_check: Arc::default(),
            idle_http1: RefCell::default(),
            http2: RefCell::default(),
            is_closed: Cell::new(false),
        }
    }

    /// Drops the connections that have closed, or have been idle for too long.
    pub fn sweep(&self) {
        self.idle_http1.borrow_mut().retain_mut(|connection| {
            connection.idle_sweeps += 1;
            connection.idle_sweeps <= MAX_IDLE_SWEEPS && connection.is_usable()
        });
        self.http2.borrow_mut().retain(|connection| {
            if connection.is_idle() {
                connection.idle_sweeps.update(|sweeps| sweeps + 1);
            }
            connection.idle_sweeps.get() <= MAX_IDLE_SWEEPS && connection.is_usable()
        });
    }

    pub fn close_idle(&self) {
        self.idle_http1.borrow_mut().clear();
        self.http2
            .borrow_mut()
            .retain(|connection| !connection.is_idle());
    }

    /// For a pod that is no longer up. Connections that are in use close when their requests end.
    pub fn close(&self) {
        self.is_closed.set(true);
        self.idle_http1.borrow_mut().clear();
        self.http2.borrow_mut().clear();
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed.get()
    }

    pub(super) fn take_idle_http1(&self) -> Option<Http1Connection> {
        let mut idle = self.idle_http1.borrow_mut();
        std::iter::from_fn(|| idle.pop()).find(Http1Connection::is_usable)
    }

    pub(super) fn put_back(&self, mut connection: Http1Connection) {
        let mut idle = self.idle_http1.borrow_mut();
        let is_wanted = !self.is_closed() && idle.len() < MAX_IDLE_HTTP1_CONNECTIONS;
        if is_wanted && connection.reuse != Reuse::Never {
            connection.idle_sweeps = 0;
            idle.push(connection);
        }
    }

    /// On a connection that this caller is using, or else on a free one.
    pub(super) fn take_http2_slot(&self, caller: ConnectionId) -> Option<StreamSlot> {
        let connection = self
            .find_http2(|connection| connection.has_room_for(caller))
            .or_else(|| self.find_http2(Http2Connection::is_free))?;
        Some(connection.take_slot(caller))
    }

    /// On a connection that is still being opened, or has yet to be.
    pub(super) fn take_new_http2_slot(&self, caller: ConnectionId) -> StreamSlot {
        let being_opened =
            self.find_http2(|connection| connection.is_new() && connection.has_room_for(caller));
        if let Some(connection) = being_opened {
            return connection.take_slot(caller);
        }

        let connection = Rc::<Http2Connection>::default();
        let mut connections = self.http2.borrow_mut();
        connections.retain(|connection| connection.is_usable());
        drop_oldest_reserved(&mut connections);
        if !self.is_closed() {
            connections.push(connection.clone());
        }
        connection.take_slot(caller)
    }

    fn find_http2(&self, is_fit: impl Fn(&Http2Connection) -> bool) -> Option<Rc<Http2Connection>> {
        let connections = self.http2.borrow();
        connections
            .iter()
            .find(|connection| is_fit(connection) && connection.is_usable())
            .cloned()
    }
}

/// Otherwise callers that cancel and leave would each leave a connection behind.
fn drop_oldest_reserved(connections: &mut Vec<Rc<Http2Connection>>) {
    let reserved = connections
        .iter()
        .filter(|connection| connection.is_reserved())
        .count();
    let surplus = reserved.saturating_sub(MAX_RESERVED_HTTP2_CONNECTIONS);
    connections
        .extract_if(.., |connection| connection.is_reserved())
        .take(surplus)
        .for_each(drop);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_newest_connections_stay_reserved() {
        let all: Vec<Rc<Http2Connection>> = (0..20).map(|_| Rc::default()).collect();
        for connection in &all[1..] {
            connection.has_had_reset.set(true);
        }
        let _in_use = all[1].take_slot(ConnectionId::unique());

        let mut kept = all.clone();
        drop_oldest_reserved(&mut kept);
        let expected = all[..2].iter().chain(&all[12..]);
        assert!(kept.iter().map(Rc::as_ptr).eq(expected.map(Rc::as_ptr)));
    }
}
