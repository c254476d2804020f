//! One Ring's task: run a pass, then sleep until there is cause for another.

use super::client::RingClient;
use super::decide::maintenance::MAINTENANCE_INTERVAL;
use super::observe::watches::Watches;
use super::reconciler::{NextPass, Reconciler};
use crate::ring::Millis;
use crate::service::{duration, now};
use futures::FutureExt;
use std::time::Duration;
use tokio::time::{Instant, sleep, sleep_until, timeout};

pub async fn run(client: RingClient, watches: Watches) {
    let mut reconciler = Reconciler::new(client, watches);
    loop {
        let started_at = Instant::now();
        let NextPass { due_at, batching } = reconciler.run_pass().await;
        sleep_until(started_at + duration(batching.spacing)).await;

        let change_has_waited = reconciler.input_changed().now_or_never().is_some();
        if change_has_waited {
            continue;
        }
        let changes_gathered = async {
            reconciler.input_changed().await;
            sleep(duration(batching.gathering)).await;
        };
        let _ = timeout(time_until(due_at), changes_gathered).await;
    }
}

/// It is capped, so that maintenance is done, and a clock that has stepped is noticed.
fn time_until(next_pass_at: Option<Millis>) -> Duration {
    let millis = match next_pass_at {
        Some(time) => (time - now()).clamp(0, MAINTENANCE_INTERVAL),
        None => MAINTENANCE_INTERVAL,
    };
    duration(millis)
}
