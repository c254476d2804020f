//! The log line for each request, under `--access-log`.

use crate::log_target;
use crate::ring::headers::{RINGWAY_ERROR, RINGWAY_MEMBER, RINGWAY_PARTITION};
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
    pub fn write<B>(&self, response: &Response<B>, duration: Duration) {
        let header = |name| response.headers().get(name)?.to_str().ok();
        tracing::info!(
            target: log_target::ACCESS_LOG,
            method = %self.method,
            path = self.path,
            status = response.status().as_u16(),
            member = header(RINGWAY_MEMBER),
            partition = header(RINGWAY_PARTITION),
            error = header(RINGWAY_ERROR),
            seconds = duration.as_secs_f64(),
            "request"
        );
    }
}
