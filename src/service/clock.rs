//! The wall clock, and one that only runs forward.

use crate::ring::Millis;
use k8s_openapi::jiff::Timestamp;
use rustix::time::{ClockId, clock_gettime};
use std::time::Duration;

pub fn now() -> Millis {
    Timestamp::now().as_millisecond()
}

/// For leases. It runs on while the process is stopped, and unlike `Instant`, also while the
/// machine is suspended.
pub fn time_since_boot() -> Millis {
    let time = clock_gettime(ClockId::Boottime);
    time.tv_sec * 1_000 + time.tv_nsec / 1_000_000
}

/// A negative span counts as none.
pub fn duration(millis: Millis) -> Duration {
    Duration::from_millis(millis.max(0) as u64)
}
