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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::Error;
    use std::time::Duration;

    async fn wait_asked_by(header: &str) -> Duration {
        let body = Full::new(Bytes::from("Too many requests")).map_err(tower::BoxError::from);
        let head = Response::builder().status(429).header(RETRY_AFTER, header);
        let response = copy_into_body(head.body(Box::new(body) as Box<DynBody>).unwrap());

        let bytes = response.into_body().collect().await.unwrap().to_bytes();
        let error = Error::from(kube::Error::Api(serde_json::from_slice(&bytes).unwrap()));
        assert_eq!(error.code(), Some(429));
        error.retry_after()
    }

    #[tokio::test]
    async fn seconds_and_dates_reach_the_error_up_to_ten_minutes() {
        assert_eq!(wait_asked_by("7").await, Duration::from_secs(7));
        let far_off = wait_asked_by("Fri, 01 Jan 2100 00:00:00 GMT").await;
        assert_eq!(far_off, Duration::from_secs(600));
    }
}
