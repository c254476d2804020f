//! Keeps an error response's `Retry-After`. kube's errors hold only the body, and flow control
//! answers in plain text.

use bytes::Bytes;
use http::{Response, header::RETRY_AFTER};
use http_body_util::{BodyExt, Full};
use kube::client::DynBody;
use serde_json::json;
use std::time::SystemTime;

/// Replaces the body of an error that has the header with a Status that says the same.
pub fn copy_into_body(response: Response<Box<DynBody>>) -> Response<Box<DynBody>> {
    let code = response.status();
    let header = response.headers().get(RETRY_AFTER);
    let seconds = header.and_then(|value| parse_seconds(value.to_str().ok()?));
    let Some(seconds) = seconds.filter(|_| !code.is_success()) else {
        return response;
    };

    let status = json!({
        "status": "Failure",
        "code": code.as_u16(),
        "message": code.canonical_reason().unwrap_or_default(),
        "details": {"retryAfterSeconds": seconds},
    });
    let body = Full::new(Bytes::from(status.to_string())).map_err(tower::BoxError::from);
    response.map(|_| Box::new(body) as Box<DynBody>)
}

/// The header holds a number of seconds, or a date.
fn parse_seconds(text: &str) -> Option<u32> {
    if let Ok(seconds) = text.parse() {
        return Some(seconds);
    }
    let date = httpdate::parse_http_date(text).ok()?;
    let wait = date.duration_since(SystemTime::now()).ok()?;
    u32::try_from(wait.as_secs() + 1).ok()
}
