//! One pod, and what this sidecar has seen of its health, which is often ahead of Kubernetes.

use crate::log_target;
use crate::ring::Endpoint;
use http::HeaderValue;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::{io, net::SocketAddr, time::Duration};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

/// Requests that fail in a row before a member that takes connections is passed over.
const STRIKES: u32 = 3;
const FIRST_PROBE: Duration = Duration::from_millis(100);
const LAST_PROBE: Duration = Duration::from_secs(3);

pub struct Peer {
    pub name: String,
    pub header: HeaderValue,
    pub address: Option<SocketAddr>,
    instance: String,
    pub in_flight: AtomicU32,
    suspect: AtomicBool,
    strikes: AtomicU32,
    /// Probes since it last answered a request. Each doubles the wait for the next.
    probes: AtomicU32,
}

impl Peer {
    pub fn new(name: &str, endpoint: Option<&Endpoint>) -> Result<Self, String> {
        Ok(Self {
            name: name.to_owned(),
            header: name
                .parse()
                .map_err(|_| format!("the member name {name:?} does not fit a header"))?,
            address: endpoint.and_then(|endpoint| endpoint.address),
            instance: endpoint
                .map(|endpoint| endpoint.instance.clone())
                .unwrap_or_default(),
            in_flight: AtomicU32::new(0),
            suspect: AtomicBool::new(false),
            strikes: AtomicU32::new(0),
            probes: AtomicU32::new(0),
        })
    }

    /// Whether this is still the pod that the endpoint describes.
    pub fn is_at(&self, endpoint: Option<&Endpoint>) -> bool {
        endpoint.is_some_and(|endpoint| {
            endpoint.address == self.address && endpoint.instance == self.instance
        })
    }

    pub fn is_suspect(&self) -> bool {
        self.suspect.load(Relaxed)
    }

    pub async fn connect(&self, limit: Duration) -> io::Result<TcpStream> {
        let address = self.address.ok_or(io::ErrorKind::AddrNotAvailable)?;
        let stream = timeout(limit, TcpStream::connect(address)).await??;
        stream.set_nodelay(true)?;
        Ok(stream)
    }

    pub fn answered(&self) {
        if self.strikes.load(Relaxed) > 0 {
            self.strikes.store(0, Relaxed);
            self.probes.store(0, Relaxed);
        }
    }

    pub fn failed(self: &Arc<Self>, connect_timeout: Duration) {
        if self.strikes.fetch_add(1, Relaxed) >= STRIKES - 1 {
            self.pass_over(connect_timeout);
        }
    }

    /// Sends its requests elsewhere until it takes a connection again.
    pub fn pass_over(self: &Arc<Self>, connect_timeout: Duration) {
        self.strikes.fetch_max(STRIKES, Relaxed);
        if !self.suspect.swap(true, Relaxed) {
            tracing::warn!(target: log_target::MEMBER_HEALTH, member = self.name, "passing over a member that fails");
            tokio::spawn(probe(Arc::downgrade(self), connect_timeout));
        }
    }
}

async fn probe(peer: Weak<Peer>, connect_timeout: Duration) -> Option<()> {
    loop {
        let probes = peer.upgrade()?.probes.fetch_add(1, Relaxed);
        sleep((FIRST_PROBE * (1 << probes.min(8))).min(LAST_PROBE)).await;
        let peer = peer.upgrade()?;
        if peer.connect(connect_timeout).await.is_ok() {
            tracing::info!(target: log_target::MEMBER_HEALTH, member = peer.name, "a member takes connections again");
            peer.suspect.store(false, Relaxed);
            return Some(());
        }
    }
}
