//! Looks at, and ends, a connection that another task is using.

use super::batched_stream::BatchedStream;
use super::socket::{SharedSocket, Socket, Traffic};
use super::tcp_info::TcpInfo;
use socket2::{SockRef, TcpKeepalive};
use std::io;
use std::sync::{Arc, Weak};

/// It does not keep the connection open. Once that is closed, every method fails.
#[derive(Default)]
pub struct SocketHandle(Weak<SharedSocket>);

impl SocketHandle {
    pub fn of(stream: &BatchedStream) -> Self {
        Self(Arc::downgrade(&stream.socket))
    }

    /// Another stream over the same socket. The one before it must not be used again.
    pub fn take_stream(&self) -> Option<BatchedStream> {
        self.0.upgrade().map(BatchedStream::over)
    }

    /// `None` turns keep-alive off.
    pub fn set_keepalive(&self, keepalive: Option<&TcpKeepalive>) -> io::Result<()> {
        self.with_socket(|socket| {
            let options = SockRef::from(socket.stream());
            match keepalive {
                Some(keepalive) => options.set_tcp_keepalive(keepalive),
                None => options.set_keepalive(false),
            }
        })
    }

    pub fn tcp_info(&self) -> io::Result<TcpInfo> {
        self.with_socket(|socket| {
            let stream = socket.stream();
            TcpInfo::query(stream.local_addr()?, stream.peer_addr()?)
        })
    }

    /// What has happened since the last call.
    pub fn take_traffic(&self) -> io::Result<Traffic> {
        self.with_socket(|socket| Ok(socket.take_traffic()))
    }

    /// Ends the connection as if the kernel had given up on it.
    pub fn time_out(&self) -> io::Result<()> {
        self.with_socket(Socket::time_out)
    }

    pub(super) fn upgrade(&self) -> Option<Arc<SharedSocket>> {
        self.0.upgrade()
    }

    fn with_socket<T>(&self, act: impl FnOnce(&mut Socket) -> io::Result<T>) -> io::Result<T> {
        let socket = self.0.upgrade().ok_or(io::ErrorKind::NotConnected)?;
        act(&mut socket.lock())
    }
}
