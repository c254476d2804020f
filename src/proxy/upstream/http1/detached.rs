//! The socket of an HTTP/1 connection, while a response's body is read without hyper.

use super::connection::{Http1Connection, Reuse};
use super::stream::SharedState;
use crate::proxy::message::headers;
use crate::proxy::net::BatchedStream;
use crate::proxy::upstream::dead_node::DeadNodeDetector;
use futures::FutureExt;
use http::HeaderMap;
use std::rc::Rc;
use std::sync::Arc;

/// Gives a connection back to its pool.
pub type PutBack = Box<dyn FnOnce(Http1Connection)>;

/// Dropping it closes the connection.
pub struct DetachedSocket {
    pub stream: BatchedStream,
    shared: Arc<SharedState>,
    detector: Rc<DeadNodeDetector>,
    reuse: Reuse,
    put_back: PutBack,
}

impl DetachedSocket {
    /// `None` if hyper has yet to send some of the request, or has given up. Once this is read
    /// from, hyper must not run the connection again.
    pub fn of(connection: &Http1Connection, head: &HeaderMap, put_back: PutBack) -> Option<Self> {
        if connection.shared.progress().is_write_blocked || connection.sender.is_closed() {
            return None;
        }
        Some(Self {
            stream: connection.detector.socket.take_stream()?,
            shared: connection.shared.clone(),
            detector: connection.detector.clone(),
            reuse: if headers::says_close(head) {
                Reuse::Never
            } else {
                connection.reuse
            },
            put_back,
        })
    }

    /// Gives it back to hyper and to its pool, once the body has ended.
    pub fn reattach(self) {
        // hyper's handshake does no I/O.
        let handshake = Http1Connection::over(self.stream, self.shared, self.detector);
        if let Some(Ok(mut connection)) = handshake.now_or_never() {
            connection.reuse = self.reuse;
            (self.put_back)(connection);
        }
    }
}
