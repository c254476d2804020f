//! `/v1/prestop`: keeps a terminating member running while its partitions are handed over.

use super::member_state::MemberState;
use crate::log_target;
use crate::proxy::state::Snapshot;
use crate::replication::departure::{self, Departure, Reason};
use crate::service::{FullResponse, duration, text};
use http::StatusCode;
use tokio::time::{Instant, timeout, timeout_at};

/// It only waits, and changes nothing, because anyone who can reach the admin port may call it.
pub async fn handle(guarded_member: Option<&str>, state: &MemberState<'_>) -> FullResponse {
    let called_at = Instant::now();
    let reason = match guarded_member {
        Some(_) if state.ring.get().is_some_and(|it| it.is_exclusive()) => {
            wait_until_let_go(state).await
        }
        Some(member) => wait_to_go(member, state).await,
        None => Reason::NoGuard,
    };
    let line = format!("the application may stop: {reason}");
    let waited = called_at.elapsed();
    tracing::info!(target: log_target::PROXY, ?waited, "{line}");
    text(StatusCode::OK, &line)
}

/// Under `exclusive`. If the guard stopped before the operator has heard it let go, its partitions
/// would have no owner until its lease has ended.
async fn wait_until_let_go(state: &MemberState<'_>) -> Reason {
    let instance = state.lease.holder().instance().to_owned();
    let has_let_go = |it: &Snapshot| it.owners().is_none_or(|it| !it.depends_on(&instance));
    let snapshot = state.ring.get();
    let lease = snapshot.and_then(|it| Some(it.owners()?.lease));

    let let_go = state.ring.wait_until(has_let_go);
    match timeout(duration(lease.unwrap_or(0)), let_go).await {
        Ok(()) => Reason::OwnsNothing,
        Err(_) => Reason::StillOwner,
    }
}

async fn wait_to_go(member: &str, state: &MemberState<'_>) -> Reason {
    // The reason to go that is being waited out, and until when.
    let mut pending: Option<(Reason, Instant)> = None;
    let mut snapshots = state.ring.subscribe();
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
                    _ => Instant::now() + duration(wait),
                };
                pending = Some((reason, deadline));
                if timeout_at(deadline, snapshots.changed()).await.is_err() {
                    return reason;
                }
            }
            Departure::Go(Reason::HoldsNothing) => {
                // The requests that the guard admitted before the last switch are owed an answer.
                state.drain_stale(&snapshot, member).await;
                return Reason::HoldsNothing;
            }
            Departure::Go(reason) => return reason,
        }
    }
}
