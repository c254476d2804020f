//! `/v1/load`: the requests that this sidecar has routed, by partition.

mod period;

pub use period::Reader;

use super::responses::{no_ring, on_blocking_thread};
use crate::proxy::key::query_values;
use crate::proxy::state::CurrentRing;
use crate::ring::load::Counts;
use crate::service::{FullResponse, full_response, text};
use http::{StatusCode, Uri};
use period::{LazyList, since_last_call, since_start};
use std::sync::Arc;
use tokio::sync::Mutex;

const MAX_TOKEN_BYTES: usize = 128;

pub async fn handle(
    uri: &Uri,
    ring: &CurrentRing,
    last_reader: &Arc<Mutex<Option<Reader>>>,
) -> FullResponse {
    let token = query_values(uri, "reader").next().map(Vec::from);
    if let Some(token) = &token
        && !(1..=MAX_TOKEN_BYTES).contains(&token.len())
    {
        let problem = format!("reader takes a token of 1 to {MAX_TOKEN_BYTES} bytes");
        return text(StatusCode::BAD_REQUEST, &problem);
    }

    // Calls with no token take turns too, so that they leave threads for the other routes.
    let mut last_reader = last_reader.clone().lock_owned().await;
    let Some(snapshot) = ring.get() else {
        return no_ring();
    };
    // The operator would take 404 to mean that this sidecar is too old to count.
    let Some(counters) = snapshot.counters.clone() else {
        return text(
            StatusCode::SERVICE_UNAVAILABLE,
            "this sidecar counts nothing, because its ring has no spec.load",
        );
    };

    on_blocking_thread(move || {
        let period = match token {
            Some(token) => since_last_call(&counters, token, &mut last_reader),
            None => since_start(&counters),
        };
        counts_response(&Counts {
            id: snapshot.layout().id.clone(),
            zone: snapshot.zone.clone(),
            seconds: period.length.as_secs_f64(),
            reads: period.reads,
            writes: period.writes,
        })
    })
    .await
}

fn counts_response(counts: &Counts<LazyList<'_>>) -> FullResponse {
    match serde_json::to_vec(counts) {
        Ok(json) => full_response(StatusCode::OK, "application/json", json),
        Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}
