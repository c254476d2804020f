//! What outlasts a request: the ring in use, the guard's fence and lease, the counters and the
//! metrics.
//!
//! `CurrentRing` publishes `Snapshot`s. Each worker's `WorkerRing` turns the newest into a
//! `WorkerSnapshot`, which adds that worker's pools.

mod background;
mod current_ring;
mod drain_time;
mod fence;
mod lease;
mod metric_families;
mod metrics;
mod newcomer_health;
mod request_counters;
mod snapshot;
mod stamps;
mod worker_ring;
mod zone;

pub use background::{BackgroundTasks, BackgroundToken};
pub use current_ring::CurrentRing;
pub use drain_time::DrainTime;
pub use fence::{DRAIN_POLL_INTERVAL, Fence, FenceEntry};
pub use lease::{Lease, Permit, Phase};
pub use metric_families::MetricFamilies;
pub use metrics::Metrics;
pub use newcomer_health::SharedNewcomerHealth;
pub use request_counters::RequestCounters;
pub use snapshot::{Owner, Snapshot};
pub use stamps::new_stamp;
pub use worker_ring::{WorkerRing, WorkerSnapshot};
pub use zone::{Location, zone_of};
