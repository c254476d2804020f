//! What all threads share. Only the server sees the whole; each part below it gets what it needs.

use super::rings::{Port, RingConfig, RingSource};
use crate::proxy::capacity::MemoryMonitor;
use crate::proxy::options::Options;
use crate::proxy::state::{
    BackgroundTasks, CurrentRing, Fence, Lease, MetricFamilies, Metrics, SharedNewcomerHealth,
};
use crate::proxy::upstream::{Connector, Peer};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use tokio::sync::watch;

pub struct Shared {
    pub options: Options,
    /// Asked for once, because the CPU limit that it follows may change.
    pub worker_count: usize,
    /// The main ring comes first.
    pub rings: Vec<SharedRing>,
    pub metric_families: Arc<MetricFamilies>,
    pub newcomer_health: Arc<SharedNewcomerHealth>,
    pub background: Arc<BackgroundTasks>,
    pub memory: Arc<MemoryMonitor>,
    pub connector: Connector,
    /// Becomes true at SIGTERM.
    pub is_terminating: Arc<AtomicBool>,
    /// Becomes true when no more requests are taken, which is after any `--shutdown-delay`.
    pub stopping: watch::Sender<bool>,
}

pub struct SharedRing {
    pub source: RingSource,
    pub current: Arc<CurrentRing>,
    pub metrics: Arc<Metrics>,
    pub fence: Arc<Fence>,
    pub lease: Arc<Lease>,
    /// The application that this sidecar guards as a member of this ring, if any.
    pub application: Option<Arc<Peer>>,
}

impl Shared {
    pub fn new(
        options: Options,
        configs: Vec<RingConfig>,
        connector: Connector,
        mut application: Option<Peer>,
    ) -> Self {
        let families = MetricFamilies::new();
        let has_several_rings = configs.len() > 1;
        // Only the main ring gets these.
        let mut lease_holder = options.lease_holder();
        let mut rings = Vec::new();
        for RingConfig { source, .. } in configs {
            let label = source.full_name().filter(|_| has_several_rings);
            rings.push(SharedRing {
                source,
                current: Arc::default(),
                metrics: Arc::new(Metrics::new(&families, label)),
                fence: Arc::default(),
                lease: Arc::new(Lease::new(lease_holder.take())),
                application: application.take().map(Arc::new),
            });
        }

        let worker_count = options.worker_count();
        let memory = MemoryMonitor::new(worker_count, families.evicted_streams.clone());
        Self {
            worker_count,
            rings,
            metric_families: Arc::new(families),
            newcomer_health: Arc::default(),
            background: Arc::default(),
            memory: Arc::new(memory),
            connector,
            is_terminating: Arc::default(),
            stopping: watch::Sender::new(false),
            options,
        }
    }

    pub fn ring_at(&self, port: Port) -> &SharedRing {
        &self.rings[port.ring()]
    }
}
