//! `/v1/load`: the requests that this sidecar has routed, by partition.

use super::responses::{no_ring, on_blocking_thread};
use crate::proxy::key::query_values;
use crate::proxy::state::{CurrentRing, RequestCounters, RequestTotals};
use crate::ring::load::Counts;
use crate::service::{FullResponse, full_response, text};
use http::{StatusCode, Uri};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use tokio::sync::Mutex;

const MAX_TOKEN_BYTES: usize = 128;

/// The last caller that gave a token. Only one is remembered, so that callers cannot use up memory.
pub struct Reader {
    token: Vec<u8>,
    /// What `totals` were read from. If others are in use now, counting has started again.
    counters: Weak<RequestCounters>,
    totals: RequestTotals,
    read_at: Instant,
}

/// The requests in some length of time.
struct Period {
    requests: RequestTotals,
    length: Duration,
}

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

    // Calls with no token take turns too, as each needs a thread and a copy of the counters.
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
            reads: period.requests.reads,
            writes: period.requests.writes,
        })
    })
    .await
}

fn since_start(counters: &RequestCounters) -> Period {
    Period {
        length: counters.started_at.elapsed(),
        requests: counters.totals(),
    }
}

fn since_last_call(
    counters: &Arc<RequestCounters>,
    token: Vec<u8>,
    last_reader: &mut Option<Reader>,
) -> Period {
    let same_reader = last_reader.take().filter(|last| last.token == token);
    let reader = Reader {
        token,
        counters: Arc::downgrade(counters),
        read_at: Instant::now(),
        totals: counters.totals(),
    };

    let period = match same_reader {
        None => Period {
            requests: RequestTotals::zero(reader.totals.reads.len()),
            length: Duration::ZERO,
        },
        Some(last) if last.counters.ptr_eq(&reader.counters) => Period {
            requests: reader.totals.since(last.totals),
            length: reader.read_at - last.read_at,
        },
        Some(_) => Period {
            requests: reader.totals.clone(),
            length: reader.read_at - counters.started_at,
        },
    };
    *last_reader = Some(reader);
    period
}

/// It does not go through a `Value`, which would take 32 bytes for each count.
fn counts_response(counts: &Counts) -> FullResponse {
    match serde_json::to_vec(counts) {
        Ok(json) => full_response(StatusCode::OK, "application/json", json),
        Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}
