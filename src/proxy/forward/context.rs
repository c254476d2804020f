//! What the requests that one worker forwards have in common.

use super::retry_budget::RetryBudget;
use crate::proxy::capacity::MemoryMonitor;
use crate::proxy::message::{MemberNames, ProxyError};
use crate::proxy::net::TimerPool;
use crate::proxy::state::{CurrentRing, DrainTime, Metrics};
use std::sync::Arc;

pub struct ForwardContext {
    pub metrics: Arc<Metrics>,
    pub drain_time: DrainTime,
    pub member_names: MemberNames,
    pub memory: Arc<MemoryMonitor>,
    pub(super) retry_budget: RetryBudget,
    pub(super) timers: TimerPool,
    /// Open streams watch it for their partition to move.
    pub(super) ring: Arc<CurrentRing>,
}

impl ForwardContext {
    pub fn new(
        metrics: Arc<Metrics>,
        memory: Arc<MemoryMonitor>,
        ring: Arc<CurrentRing>,
        drain_time: DrainTime,
        member_names: MemberNames,
    ) -> Self {
        Self {
            metrics,
            drain_time,
            member_names,
            memory,
            retry_budget: RetryBudget::new(),
            timers: TimerPool::default(),
            ring,
        }
    }

    pub fn check_memory(&self) -> Result<(), ProxyError> {
        if self.memory.is_full() {
            return Err(ProxyError::out_of_memory());
        }
        Ok(())
    }
}
