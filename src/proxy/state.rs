//! What outlasts a request: the ring in use, the guard's fence, and the metrics.

mod background;
mod current_ring;
mod fence;
mod metrics;
mod ring_view;
mod snapshot;
mod zone;

pub use background::BackgroundTasks;
pub use current_ring::CurrentRing;
pub use fence::{Admission, Fence, FenceEntry, RequestKind};
pub use metrics::Metrics;
pub use ring_view::{RingView, WorkerRing};
pub use snapshot::Snapshot;
pub use zone::{Location, zone_of};
