//! The kinds of response that the admin routes share.

use crate::service::{FullResponse, full_response, text};
use http::header::CONTENT_SECURITY_POLICY;
use http::{HeaderValue, StatusCode};
use serde_json::Value;

pub fn json_response(value: &Value) -> FullResponse {
    full_response(StatusCode::OK, "application/json", value.to_string())
}

/// One of the status page's files.
pub fn page_file(content_type: &'static str, body: &'static str) -> FullResponse {
    let mut response = full_response(StatusCode::OK, content_type, body);
    let policy = HeaderValue::from_static("default-src 'self'");
    response
        .headers_mut()
        .insert(CONTENT_SECURITY_POLICY, policy);
    response
}

pub fn no_ring() -> FullResponse {
    text(
        StatusCode::SERVICE_UNAVAILABLE,
        "this sidecar has no ring yet",
    )
}

/// For a response that reads the whole table, since the admin port's thread also accepts callers.
pub async fn on_blocking_thread(
    build: impl FnOnce() -> FullResponse + Send + 'static,
) -> FullResponse {
    match tokio::task::spawn_blocking(build).await {
        Ok(response) => response,
        Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}
