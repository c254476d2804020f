//! One Ring's task: run a pass, then sleep until there is cause for another.

use super::client::RingClient;
use super::decide::maintenance::MAINTENANCE_INTERVAL;
use super::observe::watches::Watches;
use super::reconciler::Reconciler;
use crate::ring::Millis;
use crate::service::{duration, now};
use std::time::Duration;
use tokio::time::sleep;

/// Changes that come closer together than this share a write. Unlike a debounce, churn cannot
/// stretch it.
const PASS_SPACING: Duration = Duration::from_millis(100);

pub async fn run(client: RingClient, watches: Watches) {
    let mut reconciler = Reconciler::new(client, watches);
    loop {
        let spacing = sleep(PASS_SPACING);
        let next_pass_at = reconciler.run_pass().await;
        spacing.await;
        tokio::select! {
            () = sleep(time_until(next_pass_at)) => {}
            () = reconciler.input_changed() => {}
        }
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
