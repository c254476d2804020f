//! A connection to a member that is being opened.

use super::background_check;
use super::connector::is_local_shortage;
use super::peer::ConnectStart;
use super::pool::{Pool, Protocol, Sharing};
use super::pooled_connection::PooledConnection;
use futures::future::LocalBoxFuture;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use tokio::time::{Instant, timeout_at};

/// If it is dropped before the connect timeout, it goes on until then, to learn whether the member
/// can be reached.
pub struct PendingConnection {
    pool: Rc<Pool>,
    /// `None` once it has finished.
    connecting: Option<LocalBoxFuture<'static, io::Result<PooledConnection>>>,
    start: ConnectStart,
    connect_deadline: Instant,
}

impl PendingConnection {
    pub fn new(pool: &Rc<Pool>, protocol: &Protocol, sharing: Sharing) -> Self {
        let connecting = {
            let pool = pool.clone();
            let protocol = protocol.clone();
            async move { PooledConnection::connect(&pool, &protocol, sharing).await }
        };
        Self {
            pool: pool.clone(),
            connecting: Some(Box::pin(connecting)),
            start: pool.peer.connect_start(),
            connect_deadline: Instant::now() + pool.peer.connector.timeout,
        }
    }
}

impl Future for PendingConnection {
    type Output = io::Result<PooledConnection>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Some(connecting) = &mut self.connecting else {
            return Poll::Pending;
        };
        let connected = ready!(connecting.as_mut().poll(cx));
        self.connecting = None;
        Poll::Ready(connected)
    }
}

impl Drop for PendingConnection {
    fn drop(&mut self) {
        let Some(connecting) = self.connecting.take() else {
            return;
        };
        let deadline = self.connect_deadline;
        if Instant::now() >= deadline {
            return;
        }
        let peer = self.pool.peer.clone();
        let start = self.start;
        background_check::spawn(&self.pool, async move {
            match timeout_at(deadline, connecting).await {
                Ok(Ok(_)) => {}
                Ok(Err(error)) if is_local_shortage(&error) => {}
                Ok(Err(_)) => peer.record_unreachable(),
                Err(_) => peer.record_connect_timeout(start),
            }
        });
    }
}
