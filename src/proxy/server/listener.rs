//! Accepts connections, up to the limit, and deals them out to the workers in turn.

use super::port::Port;
use super::stream::{HTTP1_LINGER, close_gracefully};
use super::worker::WorkerHandle;
use crate::log_target;
use crate::proxy::message::{Cause, ProxyError, Responder};
use crate::proxy::state::Metrics;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(20);

pub struct Acceptor {
    workers: Vec<WorkerHandle>,
    max_connections: u32,
    /// Each open connection holds one, whatever its port.
    permits: Arc<Semaphore>,
    metrics: Arc<Metrics>,
}

impl Acceptor {
    pub fn new(workers: Vec<WorkerHandle>, max_connections: u32, metrics: Arc<Metrics>) -> Self {
        let permits = Arc::new(Semaphore::new(max_connections as usize));
        Self {
            workers,
            max_connections,
            permits,
            metrics,
        }
    }

    /// Accepts until it is dropped.
    pub async fn run(&self, listener: &TcpListener, port: Port) {
        for worker in self.workers.iter().cycle() {
            let stream = accept(listener).await;
            match self.permits.clone().try_acquire_owned() {
                Ok(permit) => worker.assign(stream, port, permit),
                Err(_) => self.reject(stream, port),
            }
        }
    }

    pub async fn all_connections_closed(&self) {
        let _ = self.permits.acquire_many(self.max_connections).await;
    }

    fn reject(&self, stream: TcpStream, port: Port) {
        let detail = format!("the limit is {}", self.max_connections);
        let error = ProxyError::new(Cause::TooManyConnections, detail);
        self.metrics.record_error(error.cause);
        let responder = match port {
            Port::Proxy => Responder::Proxy,
            Port::Guard => Responder::Guard,
        };
        tokio::spawn(close_gracefully(
            stream,
            error.to_raw_response(responder),
            HTTP1_LINGER,
        ));
    }
}

/// An error most likely means that descriptors have run out. The connection waits in the backlog.
async fn accept(listener: &TcpListener) -> TcpStream {
    let mut has_warned = false;
    loop {
        match listener.accept().await {
            Ok((stream, _)) => return stream,
            Err(error) if !has_warned => {
                tracing::warn!(target: log_target::PROXY, %error, "cannot accept connections");
                has_warned = true;
            }
            Err(_) => {}
        }
        tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
    }
}
