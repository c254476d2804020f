//! Limits the memory that a member's unfinished requests hold after their callers were answered.

use crate::proxy::upstream::Pool;
use std::rc::Rc;

/// For each member and worker.
const MAX_BYTES: usize = 4 << 20;
/// Reads that lost, and copies that wait after a 421, leave room for the writes that are under way.
const MAX_BYTES_FOR_LOW_PRIORITY: usize = MAX_BYTES / 2;
/// Charged to each request for its connection, besides its body.
const OVERHEAD_BYTES: usize = 32 << 10;

/// One request's share of a member's backlog, which dropping it gives back.
pub struct BacklogShare {
    pool: Rc<Pool>,
    bytes: usize,
}

impl BacklogShare {
    /// `None` if there is no room.
    pub fn for_write(pool: &Rc<Pool>, body_bytes: usize) -> Option<Self> {
        Self::within(MAX_BYTES, pool, body_bytes)
    }

    pub fn for_waiting_copy(pool: &Rc<Pool>, body_bytes: usize) -> Option<Self> {
        Self::within(MAX_BYTES_FOR_LOW_PRIORITY, pool, body_bytes)
    }

    pub fn for_read(pool: &Rc<Pool>, body_bytes: usize) -> Option<Self> {
        Self::within(MAX_BYTES_FOR_LOW_PRIORITY, pool, body_bytes)
    }

    fn within(limit: usize, pool: &Rc<Pool>, body_bytes: usize) -> Option<Self> {
        let bytes = body_bytes + OVERHEAD_BYTES;
        let backlog = pool.backlog_bytes.get() + bytes;
        if backlog > limit {
            return None;
        }
        pool.backlog_bytes.set(backlog);
        let pool = pool.clone();
        Some(Self { pool, bytes })
    }
}

impl Drop for BacklogShare {
    fn drop(&mut self) {
        let backlog = &self.pool.backlog_bytes;
        backlog.set(backlog.get() - self.bytes);
    }
}
