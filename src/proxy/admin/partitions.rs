//! `/v1/partitions`: what this member holds, leads, gains, owns and may drop, now or at the next
//! change.

use super::listing::{Lister, Listing};
use super::member_state::MemberState;
use super::responses::{json_response, no_ring, on_blocking_thread};
use crate::proxy::key::query_values;
use crate::proxy::state::Snapshot;
use crate::ring::view;
use crate::service::{FullResponse, text};
use http::{StatusCode, Uri};
use serde_json::json;
use std::time::Duration;
use tokio::time::timeout;

const LONG_POLL_TIMEOUT: Duration = Duration::from_secs(30);

pub async fn handle(
    uri: &Uri,
    pod_name: Option<&str>,
    state: &MemberState<'_>,
    lister: &Lister,
) -> FullResponse {
    let MemberState { ring, lease, .. } = state;
    let Some(member) = pod_name.map(str::to_owned) else {
        return text(
            StatusCode::NOT_FOUND,
            "this sidecar does not know its pod's name; give it --pod",
        );
    };

    if let Some(after) = query_values(uri, "after").next() {
        let Some(known_version) = parse_version(&after) else {
            return text(
                StatusCode::BAD_REQUEST,
                "after takes the version of the last answer, or 0",
            );
        };
        let changed = lister.wait_for_change(known_version, ring, lease);
        let _ = timeout(LONG_POLL_TIMEOUT, changed).await;
    }

    let Some(snapshot) = ring.get() else {
        return no_ring();
    };
    // The application must not drop a partition from under a request that the guard admitted.
    state.drain_stale(&snapshot, &member).await;
    let listing = lister.list(&snapshot, lease);
    ring.record_listed(snapshot.version());
    let is_restored = ring.is_restored(snapshot.layout());
    on_blocking_thread(move || {
        let may_drop = if is_restored {
            Vec::new()
        } else {
            snapshot.layout().droppable(&member)
        };
        list_partitions(&snapshot, &member, &may_drop, &listing)
    })
    .await
}

fn parse_version(text: &[u8]) -> Option<u64> {
    std::str::from_utf8(text).ok()?.parse().ok()
}

fn list_partitions(
    snapshot: &Snapshot,
    member: &str,
    may_drop: &[usize],
    listing: &Listing,
) -> FullResponse {
    let layout = snapshot.layout();
    let mut holds = Vec::new();
    let mut leads = Vec::new();
    if let Some(id) = snapshot.member_id(member) {
        for (partition, row) in layout.table.rows().enumerate() {
            if row.contains(&id) {
                holds.push(partition);
            }
            if row.first() == Some(&id) {
                leads.push(partition);
            }
        }
    }
    let mut answer = json!({
        "id": layout.id,
        "version": listing.version,
        "member": member,
        "holds": holds,
        "leads": leads,
        "gains": view::gains(&snapshot.ring, member),
        "mayDrop": may_drop,
    });
    if let Some(owns) = &listing.owns {
        answer["owns"] = json!(owns);
    }
    json_response(&answer)
}
