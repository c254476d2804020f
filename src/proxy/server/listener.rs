//! Accepts connections while there is room for them, and deals them out to the workers in turn.

use super::refusal::refuse;
use super::rings::Port;
use super::shared::Shared;
use super::stream::Permits;
use super::worker::WorkerHandle;
use crate::log_target;
use crate::proxy::capacity::MAX_REFUSALS;
use crate::proxy::message::{Cause, ProxyError, Responder};
use crate::service::{self, ListenError};
use socket2::{SockRef, TcpKeepalive};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(20);
/// How long a refused caller gets to read its answer, and how long when many are being refused.
const REFUSAL_LINGER: Duration = Duration::from_millis(500);
const HURRIED_REFUSAL_LINGER: Duration = Duration::from_millis(20);

/// Its connections inherit keep-alive, which finds a caller whose node has died. An HTTP/2 ping
/// would also cut a caller that is only busy.
pub fn listen(address: SocketAddr) -> Result<TcpListener, ListenError> {
    let listener = service::listen(address)?;
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(60))
        .with_interval(Duration::from_secs(5))
        .with_retries(4);
    let _ = SockRef::from(&listener).set_tcp_keepalive(&keepalive);
    Ok(listener)
}

pub struct Acceptor {
    workers: Vec<WorkerHandle>,
    shared: Arc<Shared>,
    max_connections: u32,
    /// Each open connection holds one, whatever its port.
    connections: Arc<Semaphore>,
    refusals: Arc<Semaphore>,
}

impl Acceptor {
    pub fn new(workers: Vec<WorkerHandle>, shared: Arc<Shared>) -> Self {
        // Each caller needs a second descriptor, for its member.
        let fitting = u32::try_from(shared.connector.descriptors.total / 2).unwrap_or(u32::MAX);
        let max_connections = shared.options.max_connections.min(fitting);
        Self {
            workers,
            shared,
            max_connections,
            connections: Arc::new(Semaphore::new(max_connections as usize)),
            refusals: Arc::new(Semaphore::new(MAX_REFUSALS)),
        }
    }

    /// Accepts until it is dropped.
    pub async fn run(&self, listener: &TcpListener, port: Port) {
        let mut is_refusing = false;
        for worker in self.workers.iter().cycle() {
            let (stream, peer) = accept(listener).await;
            match self.admit().await {
                Ok(permits) => {
                    is_refusing = false;
                    worker.assign(stream, peer.ip(), port, permits);
                }
                Err(error) => {
                    if !is_refusing {
                        tracing::warn!(
                            target: log_target::PROXY,
                            %error,
                            "cannot accept connections"
                        );
                    }
                    is_refusing = true;
                    self.refuse(stream, port, error).await;
                }
            }
        }
    }

    pub async fn all_connections_closed(&self) {
        let _ = self.connections.acquire_many(self.max_connections).await;
    }

    async fn admit(&self) -> Result<Permits, ProxyError> {
        if self.shared.memory.is_full() {
            return Err(ProxyError::out_of_memory());
        }
        let connection = self.connections.clone().try_acquire_owned();
        let connection = connection.map_err(|_| self.too_many_connections())?;
        let descriptor = self.shared.connector.descriptors.acquire().await;
        Ok(Permits {
            connection,
            descriptor: descriptor.ok_or_else(ProxyError::out_of_descriptors)?,
        })
    }

    fn too_many_connections(&self) -> ProxyError {
        let mut detail = format!("the limit is {}", self.max_connections);
        if self.max_connections < self.shared.options.max_connections {
            detail += ", because of the container's limit on open files";
        }
        ProxyError::new(Cause::TooManyConnections, detail)
    }

    /// While many callers are being refused, the next ones wait in the backlog.
    async fn refuse(&self, stream: TcpStream, port: Port, error: ProxyError) {
        self.shared.ring_at(port).metrics.record_error(error.cause);
        let responder = match port {
            Port::Proxy { .. } => Responder::Proxy,
            Port::Guard => Responder::Guard,
        };
        let permit = self.refusals.clone().acquire_owned().await;
        let linger = if self.refusals.available_permits() >= MAX_REFUSALS / 2 {
            REFUSAL_LINGER
        } else {
            HURRIED_REFUSAL_LINGER
        };
        tokio::spawn(async move {
            refuse(stream, error, responder, linger).await;
            drop(permit);
        });
    }
}

/// An error most likely means that descriptors have run out. The connection waits in the backlog.
async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    let mut has_warned = false;
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(error) if !has_warned => {
                tracing::warn!(target: log_target::PROXY, %error, "cannot accept connections");
                has_warned = true;
            }
            Err(_) => {}
        }
        tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
    }
}
