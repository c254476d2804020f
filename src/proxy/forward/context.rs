//! What the requests that one worker forwards have in common.

use super::retry_budget::RetryBudget;
use crate::proxy::net::TimerPool;
use crate::proxy::state::{CurrentRing, Metrics};
use std::sync::Arc;
use std::time::Duration;

pub struct ForwardContext {
    pub metrics: Arc<Metrics>,
    pub(super) retry_budget: RetryBudget,
    pub(super) timers: TimerPool,
    /// Open streams watch it for their partition to move.
    pub(super) ring: Arc<CurrentRing>,
    /// How long a stream stays open after that.
    pub(super) drain_time: Duration,
}

impl ForwardContext {
    pub fn new(metrics: Arc<Metrics>, ring: Arc<CurrentRing>, drain_time: Duration) -> Self {
        Self {
            metrics,
            retry_budget: RetryBudget::new(),
            timers: TimerPool::default(),
            ring,
            drain_time,
        }
    }
}
