//! Reads a body that may hold the request's key, within limits on size, time and memory.

use crate::proxy::capacity::{BodyBudget, SizeClass};
use crate::proxy::key::json;
use crate::proxy::message::{Cause, Prefetched, ProxyError, RequestBody};
use std::time::Duration;
use tokio::time::{Instant, timeout_at};

/// Returns all of the body, or enough to show that it is not JSON.
pub async fn read(
    body: &RequestBody,
    budget: &BodyBudget,
    timeout: Duration,
) -> Result<Prefetched, ProxyError> {
    let mut reader = Reader {
        body,
        timeout,
        deadline: Instant::now() + timeout,
        start: Prefetched::default(),
    };
    reader.read_past(BodyBudget::FREE_BYTES).await?;
    for class in &budget.classes {
        // A body of unknown length goes through each class in turn.
        let most = body.length().unwrap_or(class.max_body_bytes as u64);
        let may_fit = most <= class.max_body_bytes as u64;
        if may_fit && !reader.start.is_whole && json::may_be_object(&reader.start.data) {
            reader.reserve(class, most as usize).await?;
            reader.read_past(class.max_body_bytes).await?;
        }
    }
    reader.release_unused();

    // Taking it for a body with no key would send a long conversation to another member.
    let start = reader.start;
    let is_over_limit = !start.is_whole || start.data.len() > BodyBudget::MAX_BODY_BYTES;
    if is_over_limit && json::may_be_object(&start.data) {
        let mebibytes = BodyBudget::MAX_BODY_BYTES >> 20;
        let detail = format!("a JSON body with a key has at most {mebibytes} MiB");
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
        let may_be_stream = self.body.length().is_none();
        let mut parsed_bytes = self.start.data.len();
        let is_enough = |data: &[u8]| {
            // Only at each doubling, so that all of these looks cost as much as two.
            if may_be_stream && data.len() > parsed_bytes * 2 {
                parsed_bytes = data.len();
                return data.len() > length || !json::may_be_object(data);
            }
            data.len() > length || !json::may_begin_object(data)
        };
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
    async fn reserve(&mut self, class: &SizeClass, length: usize) -> Result<(), ProxyError> {
        let acquiring = class.permits.clone().acquire_many_owned(length as u32);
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
            start.data.shrink_to_fit();
        }
    }
}
