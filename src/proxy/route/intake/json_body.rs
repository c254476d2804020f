//! Reads a body that may hold the request's key, within limits on size, time and memory.

use crate::proxy::key::json;
use crate::proxy::message::{Cause, Prefetched, ProxyError, RequestBody};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};

const MAX_BODY_MEBIBYTES: usize = 8;
const MAX_BODY_BYTES: usize = MAX_BODY_MEBIBYTES << 20;
/// Any request may hold this much, so a small body never waits behind large ones.
const SMALL_BODY_BYTES: usize = 64 << 10;

/// Returns all of the body, or enough to show that it is not JSON.
pub async fn read(
    body: &RequestBody,
    budget: &Arc<Semaphore>,
    timeout: Duration,
) -> Result<Prefetched, ProxyError> {
    let mut reader = Reader {
        body,
        timeout,
        deadline: Instant::now() + timeout,
        start: Prefetched::default(),
    };
    reader.read_past(SMALL_BODY_BYTES).await?;

    let length = body.length().unwrap_or(MAX_BODY_BYTES as u64);
    let may_fit = length <= MAX_BODY_BYTES as u64;
    if may_fit && !reader.start.is_whole && json::may_be_object(&reader.start.data) {
        reader.reserve(budget, length as usize).await?;
        reader.read_past(MAX_BODY_BYTES).await?;
        reader.release_unused();
    }

    // Taking it for a body with no key would send a long conversation to another member.
    let start = reader.start;
    let is_over_limit = !start.is_whole || start.data.len() > MAX_BODY_BYTES;
    if is_over_limit && json::may_be_object(&start.data) {
        let detail = format!("a JSON body with a key has at most {MAX_BODY_MEBIBYTES} MiB");
        return Err(ProxyError::new(Cause::BodyTooLarge, detail));
    }
    Ok(start)
}

struct Reader<'a> {
    body: &'a RequestBody,
    timeout: Duration,
    /// Progress does not move it, or a few slow callers could keep the budget for ever.
    deadline: Instant,
    start: Prefetched,
}

impl Reader<'_> {
    async fn read_past(&mut self, length: usize) -> Result<(), ProxyError> {
        let is_enough = |data: &[u8]| data.len() > length || !json::may_begin_object(data);
        let reading = self.body.prefetch(&mut self.start, is_enough);
        if timeout_at(self.deadline, reading).await.is_err() {
            let detail = format!("the request's body took over {:?}", self.timeout);
            return Err(ProxyError::new(Cause::BodyTimeout, detail));
        }
        if self.body.is_aborted() {
            return Err(ProxyError::new(
                Cause::BadRequest,
                "the request's body broke off",
            ));
        }
        Ok(())
    }

    /// All at once, because bodies that each held a part could wait for each other.
    async fn reserve(&mut self, budget: &Arc<Semaphore>, length: usize) -> Result<(), ProxyError> {
        let acquiring = budget.clone().acquire_many_owned(length as u32);
        let Ok(Ok(permit)) = timeout_at(self.deadline, acquiring).await else {
            let detail = "the memory for reading large JSON bodies stayed full";
            return Err(ProxyError::new(Cause::Overloaded, detail));
        };
        self.start.permit = Some(permit);
        self.start.data.reserve_exact(length);
        Ok(())
    }

    /// A body of unknown length has reserved the most that it could need.
    fn release_unused(&mut self) {
        let start = &mut self.start;
        if let Some(permit) = &mut start.permit {
            let unused = permit.num_permits().saturating_sub(start.data.len());
            drop(permit.split(unused));
        }
        start.data.shrink_to_fit();
    }
}
