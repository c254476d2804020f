//! A watch or a call that keeps failing: since when, and why.

use super::client::Error;
use crate::api::conditions::{Explanation, Reason};
use std::time::Duration;
use tokio::time::Instant;

#[derive(Clone, Debug, PartialEq)]
pub struct Outage {
    pub since: Instant,
    /// The last failure. `None` while the first answer is awaited.
    pub cause: Option<Explanation>,
    /// The API server has asked that the next try wait this long.
    pub retry_after: Duration,
}

impl Outage {
    pub fn starting_now() -> Self {
        Self {
            since: Instant::now(),
            cause: None,
            retry_after: Duration::ZERO,
        }
    }

    /// `action` is what failed, such as "watch pods".
    pub fn record(&mut self, action: &str, error: &Error) {
        self.cause = Some(explain(action, error));
        self.retry_after = error.retry_after();
    }
}

/// What a Ring's status says of a failed call.
pub fn explain(action: &str, error: &Error) -> Explanation {
    let reason = match error.code() {
        Some(400 | 403 | 413 | 422) => Reason::Refused,
        Some(429) => Reason::Throttled,
        _ => Reason::ApiFailing,
    };
    reason.with_message(format!("cannot {action}: {error}"))
}
