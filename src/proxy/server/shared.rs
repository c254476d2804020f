//! What all threads share. Only the server sees the whole; each part below it gets what it needs.

use crate::proxy::capacity::MemoryMonitor;
use crate::proxy::options::Options;
use crate::proxy::state::{
    BackgroundTasks, CurrentRing, Fence, Lease, Metrics, SharedNewcomerHealth,
};
use crate::proxy::upstream::{Connector, Peer};
use std::sync::Arc;
use tokio::sync::watch;

pub struct Shared {
    pub options: Options,
    /// Asked for once, because the CPU limit that it follows may change.
    pub worker_count: usize,
    pub ring: Arc<CurrentRing>,
    pub metrics: Arc<Metrics>,
    pub fence: Arc<Fence>,
    pub lease: Arc<Lease>,
    pub newcomer_health: Arc<SharedNewcomerHealth>,
    pub background: Arc<BackgroundTasks>,
    pub memory: Arc<MemoryMonitor>,
    pub connector: Connector,
    /// The application that this sidecar guards, if any.
    pub application: Option<Arc<Peer>>,
    /// Becomes true when shutdown begins.
    pub stopping: watch::Sender<bool>,
}

impl Shared {
    pub fn new(options: Options, connector: Connector, application: Option<Peer>) -> Self {
        let metrics = Metrics::new();
        let worker_count = options.worker_count();
        let memory = MemoryMonitor::new(worker_count, metrics.evicted_streams.clone());
        Self {
            worker_count,
            ring: Arc::default(),
            metrics: Arc::new(metrics),
            fence: Arc::default(),
            lease: Arc::new(Lease::new(options.lease_holder())),
            newcomer_health: Arc::default(),
            background: Arc::default(),
            memory: Arc::new(memory),
            connector,
            application: application.map(Arc::new),
            stopping: watch::Sender::new(false),
            options,
        }
    }
}
