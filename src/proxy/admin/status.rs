//! The routes that show the ring in use: `/v1/status`, `/v1/lookup` and `/v1/ring`.

use super::responses::json_response;
use crate::proxy::key::query_values;
use crate::proxy::state::{Snapshot, zone_of};
use crate::proxy::upstream::RequestClass;
use crate::ring::view;
use crate::service::{FullResponse, full_response, text};
use http::{StatusCode, Uri};
use serde_json::json;

/// What `ringway show` gives, with what only this sidecar knows.
pub fn summary(snapshot: &Snapshot) -> FullResponse {
    let layout = snapshot.layout();
    let mut summary = json!(view::summary(&snapshot.ring));
    summary["zone"] = json!(snapshot.zone);
    for (id, member) in snapshot.member_ids().zip(&layout.members) {
        let shown = &mut summary["members"][usize::from(id)];
        shown["zone"] = json!(zone_of(layout, member));
        shown["passedOver"] = json!(snapshot.peer(id).is_passed_over(RequestClass::Read));
    }
    json_response(&summary)
}

pub fn lookup(snapshot: &Snapshot, uri: &Uri) -> FullResponse {
    let keys = query_values(uri, "key");
    let lookups: Vec<_> = keys.map(|key| view::lookup(&snapshot.ring, &key)).collect();
    if lookups.is_empty() {
        return text(StatusCode::BAD_REQUEST, "name a key: /v1/lookup?key=KEY");
    }
    json_response(&json!(lookups))
}

pub fn ring_file(snapshot: &Snapshot) -> FullResponse {
    full_response(
        StatusCode::OK,
        "application/octet-stream",
        snapshot.ring.to_bytes(),
    )
}
