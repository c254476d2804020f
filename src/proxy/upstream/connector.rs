//! Opens TCP connections to members.

use crate::proxy::capacity::{Descriptor, Descriptors};
use rustix::io::Errno;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpStream;

#[derive(Clone)]
pub struct Connector {
    /// After this long with no connection, a member counts as busy or unreachable.
    pub timeout: Duration,
    pub descriptors: Arc<Descriptors>,
}

impl Connector {
    /// It goes on for as long as the kernel does. Keep the descriptor until the stream is closed.
    pub(super) async fn connect(&self, address: SocketAddr) -> io::Result<(TcpStream, Descriptor)> {
        let descriptor = self.descriptors.acquire().await.ok_or(Errno::MFILE)?;
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        Ok((stream, descriptor))
    }
}

/// Whether a connection failed for lack of files, memory or ports here, which is no member's fault.
pub fn is_local_shortage(error: &io::Error) -> bool {
    matches!(
        Errno::from_io_error(error),
        Some(Errno::MFILE | Errno::NFILE | Errno::NOBUFS | Errno::NOMEM | Errno::ADDRNOTAVAIL)
    )
}
