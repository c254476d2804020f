//! What all threads share. Only the server sees the whole; each part below it gets what it needs.

use crate::proxy::options::Options;
use crate::proxy::state::{BackgroundTasks, CurrentRing, Fence, Metrics};
use crate::proxy::upstream::Peer;
use std::sync::Arc;
use tokio::sync::watch;

pub struct Shared {
    pub options: Options,
    pub ring: Arc<CurrentRing>,
    pub metrics: Arc<Metrics>,
    pub fence: Arc<Fence>,
    pub background: Arc<BackgroundTasks>,
    /// The application that this sidecar guards, if any.
    pub application: Option<Arc<Peer>>,
    /// Becomes true when shutdown begins.
    pub stopping: watch::Sender<bool>,
}

impl Shared {
    pub fn new(options: Options, application: Option<Peer>) -> Self {
        Self {
            ring: Arc::default(),
            metrics: Arc::new(Metrics::new()),
            fence: Arc::new(Fence::new(options.drain_time.to_std())),
            background: Arc::default(),
            application: application.map(Arc::new),
            stopping: watch::Sender::new(false),
            options,
        }
    }
}
