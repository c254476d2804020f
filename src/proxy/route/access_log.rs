//! The log line for each request, under `--access-log`.

use crate::headers::{RINGWAY_ERROR, RINGWAY_MEMBER, RINGWAY_PARTITION};
use crate::log_target;
use crate::proxy::message::ProxyError;
use http::{Method, Request, Response};
use std::time::Duration;

#[derive(Clone, Copy)]
pub enum AccessLog {
    On,
    Off,
}

/// What is kept of a request until its response can be logged.
pub(super) struct LogEntry {
    method: Method,
    path: String,
}

impl AccessLog {
    /// The entry is boxed to keep each request's future small.
    pub(super) fn begin<B>(self, request: &Request<B>) -> Option<Box<LogEntry>> {
        match self {
            Self::Off => None,
            Self::On => Some(Box::new(LogEntry {
                method: request.method().clone(),
                path: request.uri().path().to_owned(),
            })),
        }
    }
}

impl LogEntry {
    /// An error is a member's reset, which has no status.
    pub fn write<B>(&self, result: &Result<Response<B>, ProxyError>, duration: Duration) {
        let response = result.as_ref().ok();
        let header = |name| response?.headers().get(name)?.to_str().ok();
        tracing::info!(
            target: log_target::ACCESS_LOG,
            method = %self.method,
            path = self.path,
            status = response.map(|response| response.status().as_u16()),
            reset = result.as_ref().err().map(|error| &*error.detail),
            member = header(RINGWAY_MEMBER),
            partition = header(RINGWAY_PARTITION),
            error = header(RINGWAY_ERROR),
            seconds = duration.as_secs_f64(),
            "request"
        );
    }
}
