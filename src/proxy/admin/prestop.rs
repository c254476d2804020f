//! `/v1/prestop`: keeps a terminating member running while its partitions are handed over.

use crate::log_target;
use crate::proxy::state::{CurrentRing, DrainTime, Fence};
use crate::replication::departure::{self, Departure, Reason};
use crate::service::{FullResponse, text};
use http::StatusCode;
use std::time::Duration;
use tokio::time::{Instant, timeout_at};

/// It only waits, and changes nothing, because anyone who can reach the admin port may call it.
pub async fn handle(
    guarded_member: Option<&str>,
    ring: &CurrentRing,
    fence: &Fence,
    drain_time: DrainTime,
) -> FullResponse {
    let called_at = Instant::now();
    let reason = match guarded_member {
        Some(member) => wait_to_go(member, ring, fence, drain_time).await,
        None => Reason::NoGuard,
    };
    let line = format!("the application may stop: {reason}");
    let waited = called_at.elapsed();
    tracing::info!(target: log_target::PROXY, ?waited, "{line}");
    text(StatusCode::OK, &line)
}

async fn wait_to_go(
    member: &str,
    ring: &CurrentRing,
    fence: &Fence,
    drain_time: DrainTime,
) -> Reason {
    // The reason to go that is being waited out, and until when.
    let mut pending: Option<(Reason, Instant)> = None;
    let mut snapshots = ring.subscribe();
    loop {
        let Some(snapshot) = snapshots.borrow_and_update().clone() else {
            return Reason::NoRing;
        };
        // `changed` fails only without a sender, and `ring` is one.
        match departure::decide(&snapshot.ring, member) {
            Departure::HandingOver => {
                pending = None;
                let _ = snapshots.changed().await;
            }
            Departure::GoAfter(reason, wait) => {
                let deadline = match pending {
                    Some((last_reason, deadline)) if last_reason == reason => deadline,
                    _ => Instant::now() + Duration::from_millis(wait as u64),
                };
                pending = Some((reason, deadline));
                if timeout_at(deadline, snapshots.changed()).await.is_err() {
                    return reason;
                }
            }
            Departure::Go(Reason::HoldsNothing) => {
                // The requests that the guard admitted before the last switch are owed an answer.
                let drain_time = drain_time.under(&snapshot);
                fence
                    .drain_stale(snapshot.layout(), member, drain_time)
                    .await;
                return Reason::HoldsNothing;
            }
            Departure::Go(reason) => return reason,
        }
    }
}
