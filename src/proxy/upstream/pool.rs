//! One worker's connections to one pod.

use super::connection::{Connection, Http1Connection, Http2Connection};
use super::http1_driver;
use super::node_check::NodeCheck;
use super::peer::Peer;
use crate::log_target;
use crate::proxy::message::BodyReader;
use futures::future::Either;
use http::{Request, Response, StatusCode, Version};
use hyper::body::Incoming;
use hyper::client::conn::TrySendError;
use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;
use std::sync::{Arc, atomic::Ordering::Relaxed};
use std::time::Duration;
use tokio::sync::Mutex;
use tokio::time::timeout;

const MAX_IDLE_HTTP1_CONNECTIONS: usize = 1024;
/// An idle connection is closed after a minute.
const MAX_IDLE_SWEEPS: u8 = 12;
/// How long an upload may go without a write once a 2xx response to it is over. It is long because
/// a member that reads slowly makes room for a write only after megabytes have drained.
const ACCEPTED_UPLOAD_TIMEOUT: Duration = Duration::from_secs(60);
/// The same, after any other response.
const REJECTED_UPLOAD_TIMEOUT: Duration = Duration::from_secs(5);

type SendResult = Result<Response<Incoming>, TrySendError<Request<BodyReader>>>;

pub struct Pool {
    pub peer: Arc<Peer>,
    /// The bytes held by replicated writes to this pod that a quorum did not wait for.
    pub backlog_bytes: Cell<usize>,
    idle_http1: RefCell<Vec<Http1Connection>>,
    /// Idle or not, as requests share them.
    http2: RefCell<Vec<Rc<Http2Connection>>>,
    /// Held while an HTTP/2 connection is opened, so that a burst of requests opens only one.
    opening_http2: Mutex<()>,
    is_closed: Cell<bool>,
    node_check: NodeCheck,
}

impl Pool {
    /// How often [`Self::sweep`] should be called.
    pub const SWEEP_INTERVAL: Duration = Duration::from_secs(5);

    pub fn new(peer: Arc<Peer>) -> Self {
        Self {
            peer,
            backlog_bytes: Cell::new(0),
            idle_http1: RefCell::default(),
            http2: RefCell::default(),
            opening_http2: Mutex::default(),
            is_closed: Cell::new(false),
            node_check: NodeCheck::default(),
        }
    }

    /// An open connection that can take a request now, if there is one.
    pub fn reuse(self: &Rc<Self>, version: Version) -> Option<PooledConnection> {
        let connection = if version == Version::HTTP_2 {
            Connection::Http2(self.find_http2_with_room()?)
        } else {
            Connection::Http1(self.take_idle_http1()?)
        };
        let mut pooled = PooledConnection::new(self.clone(), connection, version);
        pooled.was_reused = true;
        Some(pooled)
    }

    pub async fn connect(self: &Rc<Self>, version: Version) -> io::Result<PooledConnection> {
        if version != Version::HTTP_2 {
            let connection = Connection::Http1(Http1Connection::open(&self.peer).await?);
            return Ok(PooledConnection::new(self.clone(), connection, version));
        }

        let _opening = timeout(self.peer.connect_timeout, self.opening_http2.lock()).await?;
        if let Some(opened_meanwhile) = self.reuse(version) {
            return Ok(opened_meanwhile);
        }
        let connection = Http2Connection::open(&self.peer).await?;
        if !self.is_closed.get() {
            self.http2.borrow_mut().push(connection.clone());
        }
        Ok(PooledConnection::new(
            self.clone(),
            Connection::Http2(connection),
            version,
        ))
    }

    pub async fn is_node_dead(&self) -> bool {
        self.node_check.is_node_dead(&self.peer).await
    }

    /// Drops the connections that have closed, or have been idle for too long.
    pub fn sweep(&self) {
        self.idle_http1.borrow_mut().retain_mut(|connection| {
            connection.idle_sweeps += 1;
            connection.idle_sweeps <= MAX_IDLE_SWEEPS && !connection.sender.is_closed()
        });
        self.http2.borrow_mut().retain(|connection| {
            let is_idle = connection.open_streams() == 0;
            let idle_sweeps = if is_idle {
                connection.idle_sweeps.get() + 1
            } else {
                0
            };
            connection.idle_sweeps.set(idle_sweeps);
            idle_sweeps <= MAX_IDLE_SWEEPS && !connection.sender.is_closed()
        });
    }

    /// Closes the idle connections now, and the others when their requests end.
    pub fn close(&self) {
        self.is_closed.set(true);
        self.idle_http1.borrow_mut().clear();
        self.http2.borrow_mut().clear();
    }

    fn take_idle_http1(&self) -> Option<Http1Connection> {
        let mut idle = self.idle_http1.borrow_mut();
        while let Some(connection) = idle.pop() {
            if connection.sender.is_ready() {
                return Some(connection);
            }
        }
        None
    }

    fn find_http2_with_room(&self) -> Option<Rc<Http2Connection>> {
        let mut connections = self.http2.borrow_mut();
        connections.retain(|connection| !connection.sender.is_closed());
        let connection = connections
            .iter()
            .find(|connection| connection.has_room())?;
        connection.idle_sweeps.set(0);
        Some(connection.clone())
    }

    fn put_back(&self, mut connection: Http1Connection) {
        let mut idle = self.idle_http1.borrow_mut();
        if !self.is_closed.get() && idle.len() < MAX_IDLE_HTTP1_CONNECTIONS {
            connection.idle_sweeps = 0;
            idle.push(connection);
        }
    }
}

/// The use of a connection for one request. Dropping it gives the connection back to its pool.
pub struct PooledConnection {
    pool: Rc<Pool>,
    /// `None` only during drop.
    connection: Option<Connection>,
    was_reused: bool,
    is_reusable: bool,
    /// Set once the response's head has come.
    response_status: Option<StatusCode>,
}

impl PooledConnection {
    fn new(pool: Rc<Pool>, connection: Connection, version: Version) -> Self {
        pool.peer.in_flight.fetch_add(1, Relaxed);
        Self {
            pool,
            connection: Some(connection),
            was_reused: false,
            // After an HTTP/1.0 request, a member may close without saying so.
            is_reusable: version != Version::HTTP_10,
            response_status: None,
        }
    }

    pub fn peer(&self) -> &Peer {
        &self.pool.peer
    }

    /// Whether the connection was already open when this request came.
    pub fn was_reused(&self) -> bool {
        self.was_reused
    }

    pub fn send(
        &mut self,
        request: Request<BodyReader>,
    ) -> impl Future<Output = SendResult> + use<> {
        match self
            .connection
            .as_mut()
            .expect("only drop takes the connection")
        {
            Connection::Http1(http1) => Either::Left(http1.sender.try_send_request(request)),
            Connection::Http2(http2) => {
                let response = http2.sender.clone().try_send_request(request);
                Either::Right(Box::pin(response))
            }
        }
    }

    /// Until this is called, dropping an HTTP/1 connection closes it.
    pub fn record_response(&mut self, status: StatusCode) {
        self.pool.peer.record_response();
        self.response_status = Some(status);
    }

    /// Runs `read`, which polls the body of this request's response.
    pub fn read_body<T>(&self, read: impl FnOnce() -> T) -> T {
        match &self.connection {
            Some(Connection::Http1(http1)) if http1.sender.is_ready() => {
                http1_driver::without_waking(read)
            }
            _ => read(),
        }
    }

    /// Keeps later requests off this connection. Its other streams go on.
    pub fn remove_from_pool(&mut self) {
        self.is_reusable = false;
        if let Some(Connection::Http2(http2)) = &self.connection {
            self.pool
                .http2
                .borrow_mut()
                .retain(|other| !Rc::ptr_eq(other, http2));
        }
    }
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        self.pool.peer.in_flight.fetch_sub(1, Relaxed);
        let Some(Connection::Http1(connection)) = self.connection.take() else {
            return;
        };
        let Some(status) = self.response_status else {
            return;
        };

        if connection.sender.is_ready() {
            if self.is_reusable {
                self.pool.put_back(connection);
            }
        } else if !connection.sender.is_closed() {
            let pool = self.pool.clone();
            let is_reusable = self.is_reusable;
            tokio::task::spawn_local(async move {
                let connection = finish_upload(connection, status, &pool.peer).await;
                if is_reusable && let Some(connection) = connection {
                    pool.put_back(connection);
                }
            });
        }
    }
}

/// A member may answer before it has the whole request, and then may or may not read the rest.
/// Returns the connection if it becomes ready for another request.
async fn finish_upload(
    mut connection: Http1Connection,
    status: StatusCode,
    peer: &Peer,
) -> Option<Http1Connection> {
    let stall_timeout = if status.is_success() {
        ACCEPTED_UPLOAD_TIMEOUT
    } else {
        REJECTED_UPLOAD_TIMEOUT
    };
    loop {
        let polls_before = connection.driver.poll_count();
        if let Ok(ready) = timeout(stall_timeout, connection.sender.ready()).await {
            return ready.is_ok().then_some(connection);
        }
        if connection.driver.poll_count() == polls_before {
            tracing::warn!(
                target: log_target::POOL,
                member = peer.name,
                "cutting an upload that stalled after its response"
            );
            return None;
        }
    }
}
