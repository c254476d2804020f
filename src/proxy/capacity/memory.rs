//! Watches the container's memory, and acts on what `pressure` decides.

use super::body_budget::BodyBudget;
use super::cgroup::Cgroup;
use super::pressure::{Action, Pressure, ReadAllowance, read_allowance};
use super::streams::{self, StreamList, lock};
use crate::log_target;
use prometheus_client::metrics::counter::Counter;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use tokio::sync::Semaphore;
use tokio::task::AbortHandle;

const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const CHECK_INTERVAL_WHEN_FULL: Duration = Duration::from_millis(100);
const GRPC_MESSAGE_BUDGET_BYTES: usize = 16 << 20;
const NO_LIMIT: usize = usize::MAX;

pub struct MemoryMonitor {
    /// One for each worker.
    pub stream_lists: Vec<Arc<StreamList>>,
    /// A permit for each byte of large gRPC messages that may be held until they are whole.
    pub grpc_message_budget: Arc<Semaphore>,
    pub body_budget: BodyBudget,
    cgroup: Option<Cgroup>,
    limit: AtomicUsize,
    is_full: AtomicBool,
    state: Mutex<State>,
    evicted_streams: Counter,
}

#[derive(Default)]
struct State {
    pressure: Pressure,
    /// The tasks of evicted streams, until they have ended.
    evicted: Vec<AbortHandle>,
}

impl MemoryMonitor {
    pub fn new(workers: usize, evicted_streams: Counter) -> Self {
        Self {
            stream_lists: (0..workers).map(|_| Arc::default()).collect(),
            grpc_message_budget: Arc::new(Semaphore::new(GRPC_MESSAGE_BUDGET_BYTES)),
            body_budget: BodyBudget::new(),
            cgroup: Cgroup::find(Path::new("/")),
            limit: AtomicUsize::new(NO_LIMIT),
            is_full: AtomicBool::new(false),
            state: Mutex::default(),
            evicted_streams,
        }
    }

    /// Whether new work must be refused.
    pub fn is_full(&self) -> bool {
        self.is_full.load(Relaxed)
    }

    /// Follows the limit, which a pod's resize changes, and notices when there is room again.
    pub async fn run(self: Arc<Self>) {
        let Some(cgroup) = &self.cgroup else { return };
        loop {
            self.limit
                .store(cgroup.limit().unwrap_or(NO_LIMIT), Relaxed);
            self.check();
            return_freed_memory();
            if self.is_full() {
                tokio::time::sleep(CHECK_INTERVAL_WHEN_FULL).await;
            } else {
                tokio::time::sleep(CHECK_INTERVAL).await;
            }
        }
    }

    /// Acts on the usage, and says how much a worker may read before it should check again.
    pub fn check(&self) -> ReadAllowance {
        let limit = self.limit.load(Relaxed);
        let mut state = lock(&self.state);
        // Otherwise every task that is ahead of the evicted ones in its queue would grow first.
        state.evicted.retain(|task| !task.is_finished());
        if !state.evicted.is_empty() {
            return ReadAllowance::Paused;
        }

        let used = self.used(limit).unwrap_or(0);
        let action = state.pressure.decide(used, limit, Instant::now());
        self.set_full(action != Action::Accept, used, limit);
        if let Action::Evict(eviction) = action {
            state.evicted = streams::evict(&self.stream_lists, &eviction);
        }
        if !state.evicted.is_empty() {
            let streams = state.evicted.len();
            self.evicted_streams.inc_by(streams as u64);
            tracing::warn!(target: log_target::PROXY, streams, "ended streams to free memory");
            return ReadAllowance::Paused;
        }

        let allowance = read_allowance(used, limit, self.stream_lists.len());
        if allowance == ReadAllowance::Paused {
            return_freed_memory();
        }
        allowance
    }

    fn used(&self, limit: usize) -> Option<usize> {
        let cgroup = self.cgroup.as_ref().filter(|_| limit != NO_LIMIT)?;
        let usage = cgroup.usage()?;
        // The cache is slower to read, and far from the limit it makes no difference.
        if usage < limit / 2 {
            return Some(usage);
        }
        Some(usage.saturating_sub(cgroup.cached_file_bytes()))
    }

    fn set_full(&self, is_full: bool, used: usize, limit: usize) {
        let was_full = self.is_full.swap(is_full, Relaxed);
        if is_full && !was_full {
            tracing::warn!(
                target: log_target::PROXY,
                used,
                limit,
                "refusing new requests, because memory is near the container's limit; raise it"
            );
        }
    }
}

/// mimalloc gives idle pages back to the kernel only when it frees a page, which a sidecar that
/// is idle or refuses everything may never do. A large block has a page to itself, and is never
/// touched.
fn return_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(4 << 20)));
}
