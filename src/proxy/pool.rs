//! One worker's connections to one pod.

use super::driver::{self, Driver};
use super::{caller::MAX_HEADER_BYTES, peer::Peer, replay::RequestBody};
use super::{to_member::ToMember, wire::Wire, worker::LocalExecutor};
use crate::log_target;
use http::{Request, Response, StatusCode, Version};
use hyper::body::Incoming;
use hyper::client::conn::{TrySendError, http1, http2};
use hyper_util::rt::{TokioIo, TokioTimer};
use std::cell::{Cell, RefCell};
use std::sync::{Arc, atomic::Ordering::Relaxed};
use std::{io, rc::Rc, time::Duration};
use tokio::{task::spawn_local, time::timeout};

/// What one HTTP/2 stream may have in flight. A connection's window covers all its streams, so none can starve another.
pub const STREAM_WINDOW: u32 = 256 << 10;
/// The least that RFC 9113 advises a server to allow.
const STREAMS_A_CONNECTION: usize = 100;
const PING_EVERY: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(3);
/// How long an upload may go without a write once its response is over. A member that reads slowly makes room for one
/// only as megabytes drain, so an upload that was accepted gets much longer.
const ACCEPTED_UPLOAD_STALL: Duration = Duration::from_secs(60);
const REFUSED_UPLOAD_STALL: Duration = Duration::from_secs(5);
const MAX_IDLE: usize = 1024;
/// A minute's worth.
const MAX_IDLE_SWEEPS: u8 = 12;

pub struct Pool {
    pub peer: Arc<Peer>,
    idle: RefCell<Vec<Exclusive>>,
    multiplexed: RefCell<Vec<Rc<Multiplexed>>>,
    /// So that a burst of HTTP/2 requests opens one connection.
    opening: tokio::sync::Mutex<()>,
    retired: Cell<bool>,
    /// The bytes held by writes to this pod that a quorum did not wait for.
    pub backlog: Cell<usize>,
    /// When a new connection was last tried, to see whether the pod's node is still there, and whether it was not.
    pub last_check: Cell<Option<tokio::time::Instant>>,
    pub silent: Cell<bool>,
}

struct Exclusive {
    sender: http1::SendRequest<RequestBody>,
    driver: Driver,
    idle_sweeps: u8,
}

struct Multiplexed {
    sender: http2::SendRequest<RequestBody>,
    idle_sweeps: Cell<u8>,
}

enum Connection {
    Http1(Exclusive),
    Http2(Rc<Multiplexed>),
}

/// The use of a connection for one exchange. It goes back to the pool on drop.
pub struct Lease {
    pub pool: Rc<Pool>,
    connection: Option<Connection>,
    pub reused: bool,
    reusable: bool,
    /// Once the response's head has come.
    pub status: Option<StatusCode>,
}

impl Pool {
    pub fn new(peer: Arc<Peer>) -> Self {
        let (idle, multiplexed, opening, retired, backlog, last_check, silent) = Default::default();
        Self {
            peer,
            idle,
            multiplexed,
            opening,
            retired,
            backlog,
            last_check,
            silent,
        }
    }

    pub fn retire(&self) {
        self.retired.set(true);
        self.idle.borrow_mut().clear();
        self.multiplexed.borrow_mut().clear();
    }

    pub fn sweep(&self) {
        self.idle.borrow_mut().retain_mut(|idle| {
            idle.idle_sweeps += 1;
            idle.idle_sweeps <= MAX_IDLE_SWEEPS && !idle.sender.is_closed()
        });
        self.multiplexed.borrow_mut().retain(|shared| {
            shared.idle_sweeps.set(if Rc::strong_count(shared) == 1 {
                shared.idle_sweeps.get() + 1
            } else {
                0
            });
            shared.idle_sweeps.get() <= MAX_IDLE_SWEEPS && !shared.sender.is_closed()
        });
    }

    fn lease(self: &Rc<Self>, connection: Connection, reused: bool, version: Version) -> Lease {
        self.peer.in_flight.fetch_add(1, Relaxed);
        // After HTTP/1.0 a member may close without saying so.
        Lease {
            pool: self.clone(),
            connection: Some(connection),
            reused,
            reusable: version != Version::HTTP_10,
            status: None,
        }
    }

    fn take_back(&self, exclusive: Exclusive, reusable: bool) {
        let mut idle = self.idle.borrow_mut();
        if reusable && !self.retired.get() && idle.len() < MAX_IDLE {
            idle.push(Exclusive {
                idle_sweeps: 0,
                ..exclusive
            });
        }
    }

    pub fn reuse(self: &Rc<Self>, version: Version) -> Option<Lease> {
        let connection = if version == Version::HTTP_2 {
            let mut open = self.multiplexed.borrow_mut();
            open.retain(|shared| !shared.sender.is_closed());
            let shared = open
                .iter()
                .find(|shared| Rc::strong_count(shared) <= STREAMS_A_CONNECTION)?;
            shared.idle_sweeps.set(0);
            Connection::Http2(shared.clone())
        } else {
            let mut idle = self.idle.borrow_mut();
            Connection::Http1(
                std::iter::from_fn(|| idle.pop()).find(|idle| idle.sender.is_ready())?,
            )
        };
        Some(self.lease(connection, true, version))
    }

    pub async fn open(self: &Rc<Self>, version: Version, limit: Duration) -> io::Result<Lease> {
        if version != Version::HTTP_2 {
            let socket = TokioIo::new(ToMember::new(Wire::new(self.peer.connect(limit).await?)));
            let mut http = http1::Builder::new();
            http.max_header_size(2 * MAX_HEADER_BYTES)
                .max_buf_size(2 * MAX_HEADER_BYTES);
            let (sender, connection) = http.handshake(socket).await.map_err(io::Error::other)?;
            let exclusive = Exclusive {
                sender,
                driver: Driver::spawn(connection.with_upgrades()),
                idle_sweeps: 0,
            };
            return Ok(self.lease(Connection::Http1(exclusive), false, version));
        }
        let _turn = timeout(limit, self.opening.lock()).await?;
        if let Some(lease) = self.reuse(version) {
            return Ok(lease);
        }
        let mut http = http2::Builder::new(LocalExecutor);
        http.timer(TokioTimer::new())
            .keep_alive_interval(PING_EVERY)
            .keep_alive_timeout(PING_TIMEOUT)
            .max_header_list_size(MAX_HEADER_BYTES as u32)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(STREAM_WINDOW * STREAMS_A_CONNECTION as u32)
            .max_send_buf_size(STREAM_WINDOW as usize);
        let socket = TokioIo::new(Wire::new(self.peer.connect(limit).await?));
        let (sender, connection) = http.handshake(socket).await.map_err(io::Error::other)?;
        spawn_local(connection);
        let shared = Rc::new(Multiplexed {
            sender,
            idle_sweeps: Cell::new(0),
        });
        if !self.retired.get() {
            self.multiplexed.borrow_mut().push(shared.clone());
        }
        Ok(self.lease(Connection::Http2(shared), false, version))
    }
}

impl Lease {
    pub fn send(
        &mut self,
        request: Request<RequestBody>,
    ) -> impl Future<Output = Result<Response<Incoming>, TrySendError<Request<RequestBody>>>> + use<>
    {
        use futures::future::Either;
        match self
            .connection
            .as_mut()
            .expect("only drop takes the connection")
        {
            Connection::Http1(exclusive) => {
                Either::Left(exclusive.sender.try_send_request(request))
            }
            Connection::Http2(shared) => {
                Either::Right(Box::pin(shared.sender.clone().try_send_request(request)))
            }
        }
    }

    /// Reads from the body of this exchange's response.
    pub fn read<T>(&self, read: impl FnOnce() -> T) -> T {
        match &self.connection {
            Some(Connection::Http1(exclusive)) if exclusive.sender.is_ready() => {
                driver::without_waking(read)
            }
            _ => read(),
        }
    }

    /// Keeps later requests off this connection. Its other streams go on.
    pub fn discard(&mut self) {
        self.reusable = false;
        if let Some(Connection::Http2(shared)) = &self.connection {
            self.pool
                .multiplexed
                .borrow_mut()
                .retain(|other| !Rc::ptr_eq(other, shared));
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.pool.peer.in_flight.fetch_sub(1, Relaxed);
        let (Some(Connection::Http1(exclusive)), Some(status)) =
            (self.connection.take(), self.status)
        else {
            return;
        };
        if exclusive.sender.is_ready() {
            self.pool.take_back(exclusive, self.reusable);
        } else if !exclusive.sender.is_closed() {
            spawn_local(finish(exclusive, status, self.pool.clone(), self.reusable));
        }
    }
}

/// A member may answer before it has the whole request, and then read on, or not.
async fn finish(mut exclusive: Exclusive, status: StatusCode, pool: Rc<Pool>, reusable: bool) {
    let patience = if status.is_success() {
        ACCEPTED_UPLOAD_STALL
    } else {
        REFUSED_UPLOAD_STALL
    };
    loop {
        let before = exclusive.driver.activity();
        match timeout(patience, exclusive.sender.ready()).await {
            Ok(Ok(())) => return pool.take_back(exclusive, reusable),
            Ok(Err(_closed)) => return,
            Err(_) if exclusive.driver.activity() != before => {}
            Err(_) => {
                return tracing::warn!(target: log_target::POOL, member = pool.peer.name, "cutting an upload that stalled after its response");
            }
        }
    }
}
