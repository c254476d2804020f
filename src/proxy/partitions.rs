//! `/v1/partitions`: what this member holds, leads, gains and may drop, now or at the next change.

use super::{Shared, admin::json_reply, key::query_values, snapshot::Snapshot};
use crate::ring::{MemberId, view};
use crate::service::{Reply, text};
use http::{StatusCode, Uri};
use std::{sync::Arc, time::Duration};

const LONGEST_WAIT: Duration = Duration::from_secs(30);

pub async fn answer(shared: &Shared, uri: &Uri) -> Reply {
    let Some(member) = shared.options.own_name() else {
        return text(
            StatusCode::NOT_FOUND,
            "this sidecar does not know its pod's name; give it --pod",
        );
    };
    if let Some(after) = query_values(uri, "after").next() {
        let Some(seen) = std::str::from_utf8(&after)
            .ok()
            .and_then(|text| text.parse::<u64>().ok())
        else {
            return text(
                StatusCode::BAD_REQUEST,
                "after takes the version of the last answer, or 0",
            );
        };
        let differs = |now: &Option<Arc<Snapshot>>| {
            now.as_ref().is_some_and(|now| now.ring.version() != seen)
        };
        let _ =
            tokio::time::timeout(LONGEST_WAIT, shared.snapshot.subscribe().wait_for(differs)).await;
    }
    let Some(ring) = shared
        .snapshot
        .borrow()
        .as_ref()
        .map(|snapshot| snapshot.ring.clone())
    else {
        return text(
            StatusCode::SERVICE_UNAVAILABLE,
            "this sidecar has no ring yet",
        );
    };
    // Nothing may be dropped from under a request that the guard let in before.
    shared
        .fence
        .settle(&ring.layout, &member, shared.options.drain_time.to_std())
        .await;
    let list = move || {
        let layout = &ring.layout;
        let me = layout.position(&member).map(|at| at as MemberId);
        let among_first = |count: usize| -> Vec<usize> {
            (0..layout.table.partitions())
                .filter(|&at| {
                    layout
                        .table
                        .row(at)
                        .iter()
                        .take(count)
                        .any(|&id| Some(id) == me)
                })
                .collect()
        };
        json_reply(&serde_json::json!({
            "id": layout.id, "version": layout.version, "member": member,
            "holds": among_first(usize::MAX), "leads": among_first(1),
            "gains": view::gains(&ring, &member), "mayDrop": layout.droppable(&member),
        }))
    };
    tokio::task::spawn_blocking(list)
        .await
        .unwrap_or_else(|error| text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()))
}
