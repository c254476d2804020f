//! Waiting for events.
//!
//! A test waits for the event that it needs, or forces it. It sleeps only where the passing of time
//! is what it tests, and then a longer sleep must do no harm.

use std::time::{Duration, Instant};

/// How many seconds pass before a wait is taken for a hang. No passing test should come near it.
pub const HANG_LIMIT: f64 = 90.0;

pub fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

pub async fn sleep_secs(count: f64) {
    tokio::time::sleep(seconds(count)).await;
}

/// Waits until a condition holds.
pub async fn eventually(what: &str, holds: impl AsyncFnMut() -> bool) {
    within(HANG_LIMIT, what, holds).await;
}

/// Waits until `find` finds something, and returns that.
pub async fn eventually_some<T>(what: &str, mut find: impl AsyncFnMut() -> Option<T>) -> T {
    let mut found = None;
    eventually(what, async || {
        found = find().await;
        found.is_some()
    })
    .await;
    found.unwrap()
}

/// Waits until a condition holds, for at most `limit` seconds.
pub async fn within(limit: f64, what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let began = Instant::now();
    loop {
        // Read before the condition, so that a slow check cannot use up the limit.
        let waited = began.elapsed().as_secs_f64();
        if holds().await {
            return;
        }
        assert!(
            waited < limit,
            "gave up after {limit} s waiting until {what}"
        );
        sleep_secs((waited / 10.0).clamp(0.02, 0.3)).await;
    }
}

/// Waits for something that must not hang.
pub async fn before_hang<T>(future: impl Future<Output = T>) -> T {
    let limited = tokio::time::timeout(seconds(HANG_LIMIT), future);
    limited.await.expect("it hung")
}
