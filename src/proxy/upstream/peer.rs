//! One pod, and what this sidecar has seen of its health, which is often ahead of Kubernetes.
//!
//! A peer that fails is *passed over*: requests prefer other members until a probe connects to it.

use super::send_error::SendError;
use crate::log_target;
use crate::ring::Endpoint;
use http::HeaderValue;
use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

/// A member that takes connections is passed over once this many requests fail in a row.
const MAX_CONSECUTIVE_FAILURES: u32 = 3;
const MIN_PROBE_INTERVAL: Duration = Duration::from_millis(100);
const MAX_PROBE_INTERVAL: Duration = Duration::from_secs(3);

/// All worker threads share it.
pub struct Peer {
    pub name: String,
    /// The name, as the value of `Ringway-Member`.
    pub name_header: HeaderValue,
    pub(super) connect_timeout: Duration,
    /// Requests that are open, from all workers.
    pub(super) in_flight: AtomicU32,
    address: Option<SocketAddr>,
    instance: String,
    passed_over: AtomicBool,
    consecutive_failures: AtomicU32,
    /// Probes since it last answered a request. Each doubles the wait for the next.
    probes: AtomicU32,
}

impl Peer {
    pub fn new(
        name: &str,
        endpoint: Option<&Endpoint>,
        connect_timeout: Duration,
    ) -> Result<Self, String> {
        let name_header = name
            .parse()
            .map_err(|_| format!("the member name {name:?} does not fit a header"))?;
        let instance = endpoint.map(|endpoint| endpoint.instance.clone());
        Ok(Self {
            name: name.to_owned(),
            name_header,
            connect_timeout,
            in_flight: AtomicU32::new(0),
            address: endpoint.and_then(|endpoint| endpoint.address),
            instance: instance.unwrap_or_default(),
            passed_over: AtomicBool::new(false),
            consecutive_failures: AtomicU32::new(0),
            probes: AtomicU32::new(0),
        })
    }

    /// Names and addresses are both reused, so this compares the pod's instance too.
    pub fn is_same_pod(&self, endpoint: &Endpoint) -> bool {
        endpoint.address == self.address && endpoint.instance == self.instance
    }

    pub fn is_passed_over(&self) -> bool {
        self.passed_over.load(Relaxed)
    }

    pub fn requests_in_flight(&self) -> u32 {
        self.in_flight.load(Relaxed)
    }

    pub(super) async fn connect(&self) -> io::Result<TcpStream> {
        let address = self.address.ok_or(io::ErrorKind::AddrNotAvailable)?;
        let stream = timeout(self.connect_timeout, TcpStream::connect(address)).await??;
        stream.set_nodelay(true)?;
        Ok(stream)
    }

    pub(super) fn record_response(&self) {
        // Every response comes here, so the usual case must not write to memory that threads share.
        if self.consecutive_failures.load(Relaxed) > 0 {
            self.consecutive_failures.store(0, Relaxed);
            self.probes.store(0, Relaxed);
        }
    }

    pub fn record_failure(self: &Arc<Self>) {
        let earlier_failures = self.consecutive_failures.fetch_add(1, Relaxed);
        if earlier_failures >= MAX_CONSECUTIVE_FAILURES - 1 {
            self.pass_over();
        }
    }

    pub fn record_send_error(self: &Arc<Self>, error: &SendError) {
        if error.is_ping_timeout() {
            self.pass_over();
        } else if !error.is_request_error() {
            self.record_failure();
        }
    }

    /// An error of this process's own, such as having no descriptors left, does not count.
    pub fn record_connect_error(self: &Arc<Self>, error: &io::Error) {
        use io::ErrorKind::{
            ConnectionRefused, ConnectionReset, HostUnreachable, NetworkUnreachable, TimedOut,
        };
        if matches!(
            error.kind(),
            ConnectionRefused | ConnectionReset | HostUnreachable | NetworkUnreachable | TimedOut
        ) {
            self.pass_over();
        }
    }

    /// Sends its requests elsewhere until it takes a connection again.
    pub(super) fn pass_over(self: &Arc<Self>) {
        self.consecutive_failures
            .fetch_max(MAX_CONSECUTIVE_FAILURES, Relaxed);
        let was_passed_over = self.passed_over.swap(true, Relaxed);
        if !was_passed_over {
            tracing::warn!(
                target: log_target::MEMBER_HEALTH,
                member = self.name,
                "passing over a member that fails"
            );
            tokio::spawn(probe_until_reachable(Arc::downgrade(self)));
        }
    }

    fn next_probe_interval(&self) -> Duration {
        let doublings = self.probes.fetch_add(1, Relaxed).min(8);
        (MIN_PROBE_INTERVAL * (1 << doublings)).min(MAX_PROBE_INTERVAL)
    }
}

/// It also ends when the peer is dropped, as when its pod has left the ring.
async fn probe_until_reachable(peer: Weak<Peer>) {
    while let Some(interval) = peer.upgrade().map(|peer| peer.next_probe_interval()) {
        sleep(interval).await;
        let Some(peer) = peer.upgrade() else { return };
        if peer.connect().await.is_ok() {
            tracing::info!(
                target: log_target::MEMBER_HEALTH,
                member = peer.name,
                "a member takes connections again"
            );
            peer.passed_over.store(false, Relaxed);
            return;
        }
    }
}
