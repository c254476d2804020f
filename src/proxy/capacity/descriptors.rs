//! Shares out the process's open files, and keeps some back so that probes are always answered.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::timeout;

/// How many callers may be told at the same time that there is no room for them.
pub const MAX_REFUSALS: usize = 32;
/// For refusals, listeners, the admin port, the ring's source and the runtime.
const RESERVED: usize = MAX_REFUSALS + 48;
/// For its runtime, and its pipe.
const RESERVED_PER_WORKER: usize = 6;
/// For each ring but the first: its listener, and its watches.
const RESERVED_PER_RING: usize = 6;
const MIN_SHARED: usize = 4;
/// How long workers get to close their idle connections.
const SHORTAGE_WAIT: Duration = Duration::from_millis(250);

/// The right to have one connection open.
pub type Descriptor = OwnedSemaphorePermit;

pub struct Descriptors {
    /// For connections from callers and to members together.
    pub total: usize,
    free: Arc<Semaphore>,
    shortages: watch::Sender<()>,
}

impl Descriptors {
    /// Also raises the process's soft limit to its hard one. Runtimes often leave it at 1,024.
    pub fn for_process(workers: usize, rings: usize) -> Self {
        let maximum = getrlimit(Resource::Nofile).maximum;
        let raised = Rlimit {
            current: maximum,
            maximum,
        };
        let _ = setrlimit(Resource::Nofile, raised);

        let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let limit = limit.min(u32::MAX.into()) as usize;
        let reserved = RESERVED + RESERVED_PER_WORKER * workers + RESERVED_PER_RING * (rings - 1);
        let total = limit.saturating_sub(reserved).max(MIN_SHARED);
        Self {
            total,
            free: Arc::new(Semaphore::new(total)),
            shortages: watch::Sender::new(()),
        }
    }

    /// If none is free, it announces a shortage and waits briefly.
    pub async fn acquire(&self) -> Option<Descriptor> {
        if let Ok(descriptor) = self.free.clone().try_acquire_owned() {
            return Some(descriptor);
        }
        self.shortages.send_replace(());
        let freed = self.free.clone().acquire_owned();
        timeout(SHORTAGE_WAIT, freed).await.ok()?.ok()
    }

    /// Changes whenever idle connections should be closed.
    pub fn shortages(&self) -> watch::Receiver<()> {
        self.shortages.subscribe()
    }
}
