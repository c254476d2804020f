//! The one place where the proxy's own failures become responses.

use super::headers::is_grpc;
use crate::ring::headers::RINGWAY_ERROR;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode, Version};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use std::borrow::Cow;

const GRPC_INVALID_ARGUMENT: u16 = 3;
const GRPC_DEADLINE_EXCEEDED: u16 = 4;
const GRPC_UNAVAILABLE: u16 = 14;
/// What gRPC escapes in `grpc-message`, besides all that is not ASCII.
const GRPC_ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

/// Why the proxy answered a request itself. `docs/routing.md` lists these for users.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    NoRing,
    MissingKey,
    AmbiguousKey,
    KeyTooLong,
    BadRequest,
    HeaderTimeout,
    TooManyConnections,
    NoLiveReplica,
    MemberFailed,
    Misdirected,
    NotMine,
    NoQuorum,
    NewcomerFailed,
    Moved,
    Timeout,
}

impl Cause {
    /// Its name in `Ringway-Error` and in metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::NoRing => "no-ring",
            Self::MissingKey => "missing-key",
            Self::AmbiguousKey => "ambiguous-key",
            Self::KeyTooLong => "key-too-long",
            Self::BadRequest => "bad-request",
            Self::HeaderTimeout => "header-timeout",
            Self::TooManyConnections => "too-many-connections",
            Self::NoLiveReplica => "no-live-replica",
            Self::MemberFailed => "member-failed",
            Self::Misdirected => "misdirected",
            Self::NotMine => "not-mine",
            Self::NoQuorum => "no-quorum",
            Self::NewcomerFailed => "newcomer-failed",
            Self::Moved => "moved",
            Self::Timeout => "timeout",
        }
    }

    /// A 503 promises that no member acted on the request. After a 502 or 504, one may have.
    pub fn status(self) -> StatusCode {
        match self {
            Self::MissingKey | Self::AmbiguousKey | Self::KeyTooLong | Self::BadRequest => {
                StatusCode::BAD_REQUEST
            }
            Self::HeaderTimeout => StatusCode::REQUEST_TIMEOUT,
            Self::NotMine => StatusCode::MISDIRECTED_REQUEST,
            Self::MemberFailed | Self::NoQuorum | Self::NewcomerFailed | Self::Moved => {
                StatusCode::BAD_GATEWAY
            }
            Self::NoRing | Self::TooManyConnections | Self::NoLiveReplica | Self::Misdirected => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            Self::Timeout => StatusCode::GATEWAY_TIMEOUT,
        }
    }

    fn grpc_status(self) -> u16 {
        match self.status() {
            StatusCode::BAD_REQUEST => GRPC_INVALID_ARGUMENT,
            StatusCode::REQUEST_TIMEOUT | StatusCode::GATEWAY_TIMEOUT => GRPC_DEADLINE_EXCEEDED,
            _ => GRPC_UNAVAILABLE,
        }
    }
}

/// How a caller expects to be told of an error.
#[derive(Clone, Copy, PartialEq)]
pub enum ErrorFormat {
    /// An HTTP status, and a line of text.
    Http,
    /// Status 200, with `grpc-status` and `grpc-message`.
    Grpc,
}

impl ErrorFormat {
    pub fn of<B>(request: &Request<B>) -> Self {
        if request.version() == Version::HTTP_2 && is_grpc(request.headers()) {
            Self::Grpc
        } else {
            Self::Http
        }
    }
}

/// Which side of the sidecar a response says that it is from.
#[derive(Clone, Copy)]
pub enum Responder {
    Proxy,
    Guard,
}

#[derive(Clone, Debug)]
pub struct ProxyError {
    pub cause: Cause,
    pub detail: Cow<'static, str>,
}

impl ProxyError {
    pub fn new(cause: Cause, detail: impl Into<Cow<'static, str>>) -> Self {
        Self {
            cause,
            detail: detail.into(),
        }
    }

    /// The response, with its body as text if it has one.
    pub fn to_response(&self, format: ErrorFormat) -> Response<Option<String>> {
        let mut response = Response::new(None);
        let content_type = match format {
            ErrorFormat::Http => {
                *response.status_mut() = self.cause.status();
                *response.body_mut() = Some(self.text());
                "text/plain; charset=utf-8"
            }
            ErrorFormat::Grpc => {
                *response.headers_mut() = self.to_grpc_trailers();
                "application/grpc"
            }
        };
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
        headers.insert(RINGWAY_ERROR, HeaderValue::from_static(self.cause.name()));
        response
    }

    pub fn to_grpc_trailers(&self) -> HeaderMap {
        let mut trailers = HeaderMap::new();
        trailers.insert("grpc-status", self.cause.grpc_status().into());
        let message = utf8_percent_encode(self.text().trim_end(), GRPC_ESCAPED).to_string();
        if let Ok(message) = message.parse() {
            trailers.insert("grpc-message", message);
        }
        trailers
    }

    /// A whole HTTP/1.1 response, for a connection that has no request to answer.
    pub fn to_raw_response(&self, responder: Responder) -> String {
        let guard_header = match responder {
            Responder::Proxy => "",
            // Without its header, a guard that is full would be taken for no guard at all.
            Responder::Guard => "ringway-guard: 1\r\n",
        };
        let status = self.cause.status();
        let name = self.cause.name();
        let body = self.text();
        let length = body.len();
        format!(
            "HTTP/1.1 {status}\r\n\
             {guard_header}\
             ringway-error: {name}\r\n\
             connection: close\r\n\
             content-length: {length}\r\n\
             \r\n\
             {body}"
        )
    }

    fn text(&self) -> String {
        format!("ringway: {}: {}\n", self.cause.name(), self.detail)
    }
}
