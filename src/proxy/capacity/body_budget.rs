//! The memory for requests' bodies that are held while their keys are looked for.

use std::sync::Arc;
use tokio::sync::Semaphore;

/// Each size has memory of its own, so that a few huge bodies do not hold up the usual ones.
pub struct BodyBudget {
    /// Smallest first. A body may wait for a later class while it holds an earlier one, and never
    /// the other way round, so no two wait for each other.
    pub classes: [SizeClass; 2],
}

pub struct SizeClass {
    pub max_body_bytes: usize,
    /// A permit for each byte.
    pub permits: Arc<Semaphore>,
}

impl BodyBudget {
    /// Any request may hold this much without asking.
    pub const FREE_BYTES: usize = 64 << 10;
    pub const MAX_BODY_BYTES: usize = 8 << 20;

    pub(super) fn new() -> Self {
        let class = |max_body_bytes, total_bytes| SizeClass {
            max_body_bytes,
            permits: Arc::new(Semaphore::new(total_bytes)),
        };
        Self {
            classes: [
                class(1 << 20, 24 << 20),
                class(Self::MAX_BODY_BYTES, 32 << 20),
            ],
        }
    }
}
