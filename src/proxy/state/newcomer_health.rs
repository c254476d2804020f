//! How the writes to this member's incoming partitions have ended, over all workers.

use crate::replication::newcomer_health::NewcomerHealth;
use crate::ring::{Layout, Millis};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

pub struct SharedNewcomerHealth {
    health: Mutex<NewcomerHealth>,
    started_at: Instant,
}

impl Default for SharedNewcomerHealth {
    fn default() -> Self {
        Self {
            health: Mutex::default(),
            started_at: Instant::now(),
        }
    }
}

impl SharedNewcomerHealth {
    pub fn record_failure(&self, layout: &Layout, member: &str, version: u64) {
        let mut health = self.lock();
        health.record_failure(layout, member, version, self.now());
    }

    pub fn record_success(&self) {
        self.lock().record_success(self.now());
    }

    /// The value of `Ringway-Failing`, if the member keeps failing them.
    pub fn failing(&self, layout: &Layout, member: &str) -> Option<u64> {
        self.lock().failing(layout, member)
    }

    fn now(&self) -> Millis {
        self.started_at.elapsed().as_millis() as Millis
    }

    fn lock(&self) -> MutexGuard<'_, NewcomerHealth> {
        self.health.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
