//! One pod, and what this sidecar has seen of its health, which is often ahead of Kubernetes.
//!
//! A peer that fails is *passed over*: requests prefer other members. `health` says which requests.

use super::connector::{Connector, is_local_shortage};
use super::health::{Availability, Health, Reach, RequestClass};
use crate::log_target;
use crate::proxy::capacity::Descriptor;
use crate::ring::Endpoint;
use http::HeaderValue;
use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

const MIN_PROBE_INTERVAL: Duration = Duration::from_millis(100);
const MAX_PROBE_INTERVAL: Duration = Duration::from_secs(3);

/// All worker threads share it.
pub struct Peer {
    pub name: String,
    /// The name, as the value of `Ringway-Member`.
    pub name_header: HeaderValue,
    /// The digest of the pod's UID.
    pub instance: String,
    pub connector: Connector,
    requests_begun: AtomicU64,
    requests_ended: AtomicU64,
    address: Option<SocketAddr>,
    /// Tried in turn if `address` refuses. Only a guard's application has any.
    fallbacks: Vec<SocketAddr>,
    health: Mutex<Health>,
    /// A copy of `Health::is_clean`, so that the usual request takes no lock.
    is_clean: AtomicBool,
    /// How often its node has gone silent. Connections from before the last time are not reused.
    silences: AtomicU32,
    went_silent: Notify,
}

/// Marks when a connection attempt began, to tell later whether any request was open meanwhile.
#[derive(Clone, Copy)]
pub struct ConnectStart {
    requests_ended: u64,
}

impl Peer {
    pub fn new(
        name: &str,
        endpoint: Option<&Endpoint>,
        connector: Connector,
    ) -> Result<Self, String> {
        let name_header = name
            .parse()
            .map_err(|_| format!("the member name {name:?} does not fit a header"))?;
        let instance = endpoint.map(|endpoint| endpoint.instance.clone());
        Ok(Self {
            name: name.to_owned(),
            name_header,
            connector,
            requests_begun: AtomicU64::new(0),
            requests_ended: AtomicU64::new(0),
            address: endpoint.and_then(|endpoint| endpoint.address),
            fallbacks: Vec::new(),
            instance: instance.unwrap_or_default(),
            health: Mutex::default(),
            is_clean: AtomicBool::new(true),
            silences: AtomicU32::new(0),
            went_silent: Notify::new(),
        })
    }

    pub fn with_fallbacks(self, fallbacks: Vec<SocketAddr>) -> Self {
        Self { fallbacks, ..self }
    }

    /// Names and addresses are both reused, so this compares the pod's instance too.
    pub fn is_same_pod(&self, endpoint: &Endpoint) -> bool {
        endpoint.address == self.address && endpoint.instance == self.instance
    }

    /// For one request. It varies by chance while a member is being let back.
    pub fn availability(&self, class: RequestClass) -> Availability {
        if self.is_clean.load(Relaxed) {
            return Availability::Well;
        }
        self.health()
            .availability(class, Instant::now(), fastrand::f64())
    }

    /// Whether requests of this kind avoid it, apart from trials and probes.
    pub fn is_passed_over(&self, class: RequestClass) -> bool {
        let health = self.health();
        let is_sick = class == RequestClass::Read && health.is_sick();
        is_sick || health.availability(class, Instant::now(), 0.0) == Availability::Unreachable
    }

    /// Whether it should be asked again: it is not passed over, or no read has come to try it.
    pub fn may_be_back(&self, class: RequestClass) -> bool {
        !self.is_passed_over(class) || self.health().is_trial_overdue(Instant::now())
    }

    pub fn renew_overdue_trial(&self) {
        self.update_unless_clean(|health| health.renew_overdue_trial(Instant::now()));
    }

    pub fn requests_in_flight(&self) -> u64 {
        let ended = self.requests_ended.load(Relaxed);
        self.requests_begun.load(Relaxed).saturating_sub(ended)
    }

    pub(super) fn begin_request(&self) {
        self.requests_begun.fetch_add(1, Relaxed);
    }

    pub(super) fn end_request(&self) {
        self.requests_ended.fetch_add(1, Relaxed);
    }

    pub fn connect_start(&self) -> ConnectStart {
        ConnectStart {
            requests_ended: self.requests_ended.load(Relaxed),
        }
    }

    pub(super) async fn connect(&self) -> io::Result<(TcpStream, Descriptor)> {
        let address = self.address.ok_or(io::ErrorKind::NotFound)?;
        let refusal = match self.connector.connect(address).await {
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => error,
            result => return result,
        };
        for &fallback in &self.fallbacks {
            if let Ok(connected) = self.connector.connect(fallback).await {
                return Ok(connected);
            }
        }
        Err(refusal)
    }

    pub fn record_response(&self) {
        self.update_unless_clean(|health| health.probes = 0);
    }

    pub fn begin_read(&self) {
        self.update_unless_clean(|health| health.begin_read(Instant::now()));
    }

    pub fn record_good_read(&self) {
        self.update_unless_clean(|health| health.record_good_read(Instant::now()));
    }

    pub fn record_failed_read(&self) {
        self.update(|health| health.record_failed_read(Instant::now()));
    }

    /// Sends all of its requests elsewhere until it takes a connection again.
    pub fn record_unreachable(self: &Arc<Self>) {
        self.lose_reach(|_| Reach::Unreachable);
    }

    /// Sends its reads elsewhere. Its writes follow, unless it seems only busy.
    pub fn record_connect_timeout(self: &Arc<Self>, start: ConnectStart) {
        let had_open_requests = self.requests_begun.load(Relaxed) > start.requests_ended;
        self.lose_reach(|reach| reach.after_connect_timeout(had_open_requests));
    }

    /// Sends its reads elsewhere, until a probe shows whether its node is dead.
    pub fn record_silence(self: &Arc<Self>) {
        self.lose_reach(|reach| reach.max(Reach::Silent));
        self.silences.fetch_add(1, Relaxed);
        self.went_silent.notify_waiters();
    }

    pub(super) fn silences(&self) -> u32 {
        self.silences.load(Relaxed)
    }

    pub(super) async fn wait_for_silences_beyond(&self, count: u32) {
        // Made before the check, so that a silence between the two is not missed.
        let notified = self.went_silent.notified();
        if self.silences() == count {
            notified.await;
        }
    }

    fn lose_reach(self: &Arc<Self>, worsen: impl FnOnce(Reach) -> Reach) {
        let was_reachable = self.update(|health| {
            let before = health.reach;
            health.reach = worsen(before);
            before == Reach::Reachable
        });
        if was_reachable {
            tracing::warn!(
                target: log_target::MEMBER_HEALTH,
                member = self.name,
                "passing over a member that fails"
            );
            tokio::spawn(probe_until_reachable(Arc::downgrade(self)));
        }
    }

    fn next_probe_interval(&self) -> Duration {
        let earlier_probes = self.update(|health| {
            health.probes += 1;
            health.probes - 1
        });
        (MIN_PROBE_INTERVAL * (1 << earlier_probes.min(8))).min(MAX_PROBE_INTERVAL)
    }

    fn update_unless_clean(&self, change: impl FnOnce(&mut Health)) {
        if !self.is_clean.load(Relaxed) {
            self.update(change);
        }
    }

    fn update<T>(&self, change: impl FnOnce(&mut Health) -> T) -> T {
        let mut health = self.health();
        let was_sick = health.is_sick();
        let result = change(&mut health);
        self.is_clean.store(health.is_clean(), Relaxed);

        let member = &self.name;
        if health.is_sick() && !was_sick {
            tracing::warn!(
                target: log_target::MEMBER_HEALTH,
                member,
                "passing over a member whose reads fail"
            );
        } else if was_sick && !health.is_sick() {
            tracing::info!(
                target: log_target::MEMBER_HEALTH,
                member,
                "a member serves reads again"
            );
        }
        result
    }

    fn health(&self) -> MutexGuard<'_, Health> {
        self.health.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// It also ends when the peer is dropped, as when its pod has left the ring.
async fn probe_until_reachable(peer: Weak<Peer>) {
    while let Some(interval) = peer.upgrade().map(|peer| peer.next_probe_interval()) {
        sleep(interval).await;
        let Some(peer) = peer.upgrade() else { return };
        let start = peer.connect_start();
        match timeout(peer.connector.timeout, peer.connect()).await {
            Ok(Ok(_)) => {
                tracing::info!(
                    target: log_target::MEMBER_HEALTH,
                    member = peer.name,
                    "a member takes connections again"
                );
                return peer.update(|health| health.reach = Reach::Reachable);
            }
            Ok(Err(error)) if is_local_shortage(&error) => {}
            Ok(Err(_)) => peer.record_unreachable(),
            Err(_) => peer.record_connect_timeout(start),
        }
    }
}
