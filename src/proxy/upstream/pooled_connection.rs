//! The use of a connection for one request.

use super::background_check;
use super::dead_node::DeadNodeDetector;
use super::http1::{self, EventStreamBody, Http1Connection, LongBody, Reuse};
use super::http2::{self, Http2Connection, StreamSlot};
use super::peer::Peer;
use super::pool::{Pool, Protocol, Sharing};
use super::send_error::SendError;
use crate::proxy::message::{ActiveRequest, BodyReader, IncomingBody};
use futures::FutureExt;
use futures::future::Either;
use http::{Request, Response, StatusCode};
use std::io;
use std::rc::Rc;

/// Dropping it gives the connection back to its pool.
pub struct PooledConnection {
    pool: Rc<Pool>,
    /// `None` once hyper has given up the socket, and during drop.
    connection: Option<Connection>,
    pub detector: Rc<DeadNodeDetector>,
    /// Whether the connection was already open when this request came.
    pub was_reused: bool,
    /// Set once the response's head has come.
    response_status: Option<StatusCode>,
}

enum Connection {
    Http1(Http1Connection),
    Http2 {
        slot: Rc<StreamSlot>,
        active_request: ActiveRequest,
    },
}

impl PooledConnection {
    /// A connection that is open and can take a request, if there is one.
    pub fn reuse(pool: &Rc<Pool>, protocol: &Protocol) -> Option<Self> {
        let mut pooled = match protocol {
            Protocol::Http2 { active_request } => {
                let slot = pool.take_http2_slot(active_request.connection())?;
                Self::http2(pool, slot, active_request)?
            }
            _ => Self::http1(pool, pool.take_idle_http1()?, protocol),
        };
        pooled.was_reused = true;
        Some(pooled)
    }

    /// A new connection.
    pub(super) async fn connect(
        pool: &Rc<Pool>,
        protocol: &Protocol,
        sharing: Sharing,
    ) -> io::Result<Self> {
        let Protocol::Http2 { active_request } = protocol else {
            let connection = Http1Connection::open(&pool.peer).await?;
            return Ok(Self::http1(pool, connection, protocol));
        };
        let caller = active_request.connection();
        let slot = match sharing {
            Sharing::Shared => pool.take_new_http2_slot(caller),
            // Not pooled, or a burst would leave many of them open.
            Sharing::Exclusive => Rc::<Http2Connection>::default().take_slot(caller),
        };
        slot.0.open(&pool.peer).await?;
        Self::http2(pool, slot, active_request).ok_or(io::ErrorKind::NotConnected.into())
    }

    fn http1(pool: &Rc<Pool>, mut connection: Http1Connection, protocol: &Protocol) -> Self {
        // After an HTTP/1.0 request, a member may close without saying so.
        if let Protocol::Http10 = protocol {
            connection.reuse = Reuse::Never;
        }
        let detector = connection.detector.clone();
        Self::new(pool, Connection::Http1(connection), detector)
    }

    /// `None` if the slot's connection has yet to be opened.
    fn http2(pool: &Rc<Pool>, slot: StreamSlot, active_request: &ActiveRequest) -> Option<Self> {
        let detector = slot.0.session()?.detector.clone();
        let connection = Connection::Http2 {
            slot: Rc::new(slot),
            active_request: active_request.clone(),
        };
        Some(Self::new(pool, connection, detector))
    }

    fn new(pool: &Rc<Pool>, connection: Connection, detector: Rc<DeadNodeDetector>) -> Self {
        pool.peer.begin_request();
        Self {
            pool: pool.clone(),
            connection: Some(connection),
            detector,
            was_reused: false,
            response_status: None,
        }
    }

    pub fn peer(&self) -> &Peer {
        &self.pool.peer
    }

    pub fn send(
        &mut self,
        request: Request<BodyReader>,
    ) -> impl Future<Output = Result<Response<IncomingBody>, SendError>> + use<> {
        match self
            .connection
            .as_mut()
            .expect("a request comes before its upgrade")
        {
            Connection::Http1(http1) => {
                let responding = http1.send(request);
                Either::Left(responding.map(|result| Ok(result?.map(IncomingBody::Http1))))
            }
            Connection::Http2 {
                slot,
                active_request,
            } => Either::Right(Box::pin(http2::send(
                slot.clone(),
                request,
                active_request.clone(),
            ))),
        }
    }

    /// Resolves if the member's node stops acknowledging packets. It ends nothing.
    pub async fn wait_for_silence(&self) {
        self.detector
            .wait_for_silence(&self.pool.silence_check)
            .await;
    }

    /// Until this is called, dropping an HTTP/1 connection closes it.
    pub fn record_response<B>(&mut self, response: &Response<B>) {
        self.response_status = Some(response.status());
        if let Some(Connection::Http1(http1)) = &mut self.connection {
            http1.record_response(response);
        }
    }

    /// Runs `read`, which polls the body of this request's response.
    pub fn read_body<T>(&self, read: impl FnOnce() -> T) -> T {
        match &self.connection {
            Some(Connection::Http1(http1)) if http1.sender.is_ready() => {
                http1::without_waking(read)
            }
            _ => read(),
        }
    }

    /// Keeps later requests off an HTTP/2 connection. Its other streams go on.
    pub fn retire(&self) {
        if let Some(Connection::Http2 { slot, .. }) = &self.connection {
            slot.0.retire();
        }
    }

    /// Takes an event stream or a long body over from hyper. Call it only once hyper has taken all
    /// of the request's body.
    pub fn detach_body(&mut self, response: &mut Response<IncomingBody>) {
        let Some(Connection::Http1(connection)) = &self.connection else {
            return;
        };
        let put_back = || {
            let pool = self.pool.clone();
            Box::new(move |connection| pool.put_back(connection))
        };
        let detached = if http1::is_event_stream(response) {
            let body = EventStreamBody::detach(connection, response.headers(), put_back());
            body.map(|body| IncomingBody::EventStream(Box::pin(body)))
        } else if http1::is_long(response) {
            let body = LongBody::detach(connection, response, put_back());
            body.map(|body| IncomingBody::Long(Box::new(body)))
        } else {
            None
        };
        if let Some(body) = detached {
            self.connection = None;
            *response.body_mut() = body;
        }
    }

    /// Frees what hyper holds at once, and keeps the connection out of its pool. That closes an
    /// HTTP/1 socket, unless an upgrade has taken it.
    pub fn discard(&mut self) {
        self.connection = None;
    }

    fn release_http1(&self, connection: Http1Connection, status: StatusCode) {
        if connection.sender.is_ready() {
            self.pool.put_back(connection);
        } else if !connection.sender.is_closed() {
            let pool = self.pool.clone();
            tokio::task::spawn_local(async move {
                if let Some(connection) = connection.finish_upload(status, &pool.peer).await {
                    pool.put_back(connection);
                }
            });
        }
    }
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        self.pool.peer.end_request();
        match (self.connection.take(), self.response_status) {
            (Some(Connection::Http1(connection)), Some(status)) => {
                self.release_http1(connection, status);
            }
            (Some(Connection::Http2 { .. }), None) => {
                background_check::of_connection(&self.pool, self.detector.clone());
            }
            _ => {}
        }
    }
}
