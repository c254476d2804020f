//! The admin port. It only reads.

use super::snapshot::{Snapshot, zone_of};
use super::{Shared, key};
use crate::ring::view;
use crate::service::{Reply, reply, text};
use http::{Request, StatusCode, Uri};
use hyper::body::Incoming;
use serde_json::{Value, json};
use std::sync::{Arc, atomic::Ordering};

const ROUTES: &str = "try /, /healthz, /readyz, /metrics, /v1/status, /v1/lookup?key=KEY, /v1/partitions or /v1/ring";

pub async fn answer(shared: Arc<Shared>, request: Request<Incoming>) -> Reply {
    let snapshot = shared.snapshot.borrow().clone();
    let route: fn(&Snapshot, &Uri) -> Reply = match request.uri().path() {
        "/healthz" => return text(StatusCode::OK, "ok"),
        // A probe that waited for a table would keep the first members from ever becoming Ready.
        "/readyz" if shared.looked.load(Ordering::Relaxed) => return text(StatusCode::OK, "ok"),
        "/readyz" => {
            return text(
                StatusCode::SERVICE_UNAVAILABLE,
                "still taking a first look for the ring",
            );
        }
        "/metrics" => return shared.metrics.scrape(snapshot.as_deref()),
        "/v1/partitions" => return super::partitions::answer(&shared, request.uri()).await,
        "/" => return page("text/html; charset=utf-8", include_str!("page/index.html")),
        "/page.css" => return page("text/css; charset=utf-8", include_str!("page/page.css")),
        "/page.js" => {
            return page(
                "text/javascript; charset=utf-8",
                include_str!("page/page.js"),
            );
        }
        "/v1/status" => |snapshot, _| json_reply(&status(snapshot)),
        "/v1/lookup" => lookup,
        "/v1/ring" => |snapshot, _| {
            reply(
                StatusCode::OK,
                "application/octet-stream",
                snapshot.ring.to_bytes(),
            )
        },
        _ => return text(StatusCode::NOT_FOUND, ROUTES),
    };
    let Some(snapshot) = snapshot else {
        return text(
            StatusCode::SERVICE_UNAVAILABLE,
            "this sidecar has no ring yet",
        );
    };
    // These read the whole table, and this thread also accepts callers.
    let work = tokio::task::spawn_blocking(move || route(&snapshot, request.uri()));
    work.await
        .unwrap_or_else(|error| text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()))
}

fn page(content_type: &'static str, body: &'static str) -> Reply {
    let mut page = reply(StatusCode::OK, content_type, body);
    page.headers_mut().insert(
        http::header::CONTENT_SECURITY_POLICY,
        http::HeaderValue::from_static("default-src 'self'"),
    );
    page
}

pub fn json_reply(value: &Value) -> Reply {
    reply(StatusCode::OK, "application/json", value.to_string())
}

fn lookup(snapshot: &Snapshot, uri: &Uri) -> Reply {
    let found: Vec<_> = key::query_values(uri, "key")
        .map(|key| view::lookup(&snapshot.ring, &key))
        .collect();
    if found.is_empty() {
        text(StatusCode::BAD_REQUEST, "name a key: /v1/lookup?key=KEY")
    } else {
        json_reply(&json!(found))
    }
}

fn status(snapshot: &Snapshot) -> Value {
    let layout = &snapshot.ring.layout;
    let mut status = json!(view::summary(&snapshot.ring));
    status["zone"] = json!(snapshot.zone);
    let shown = status["members"].as_array_mut().into_iter().flatten();
    for ((shown, member), peer) in shown.zip(&layout.members).zip(&snapshot.peers) {
        shown["zone"] = json!(zone_of(layout, member));
        shown["passedOver"] = json!(peer.is_suspect());
    }
    status
}
