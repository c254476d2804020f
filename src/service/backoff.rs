//! Exponential back-off between retries.

use std::time::Duration;
use tokio::time::Instant;

const FIRST_WAIT_MILLIS: u64 = 250;
const MAX_WAIT_MILLIS: u64 = 10_000;
/// Enough to take the first wait past the longest.
const MAX_DOUBLINGS: u32 = 6;
/// After this long without a failure, the waits start again from the first.
const RESET_AFTER: Duration = Duration::from_secs(60);

/// Waits that double with each failure. They have jitter, so that thousands of sidecars spread out.
#[derive(Default)]
pub struct Backoff {
    failures: u32,
    last_failure: Option<Instant>,
}

impl Backoff {
    /// Counts a failure, and says how long to wait before the next try.
    pub fn next_wait(&mut self) -> Duration {
        if self
            .last_failure
            .is_some_and(|last| last.elapsed() > RESET_AFTER)
        {
            self.failures = 0;
        }
        let doublings = self.failures.min(MAX_DOUBLINGS);
        let ceiling = (FIRST_WAIT_MILLIS << doublings).min(MAX_WAIT_MILLIS);

        self.failures += 1;
        self.last_failure = Some(Instant::now());
        Duration::from_millis(fastrand::u64(ceiling / 2..=ceiling))
    }
}
