//! The one place where the proxy's own failures become responses.

use super::{key, reply::ReplyBody};
use crate::ring::headers::RINGWAY_ERROR;
use http::{HeaderMap, HeaderValue, Response, StatusCode, header::CONTENT_TYPE};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use std::borrow::Cow;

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

#[derive(Clone, Debug)]
pub struct Refusal {
    pub cause: Cause,
    pub detail: Cow<'static, str>,
}

const INVALID_ARGUMENT: u16 = 3;
const DEADLINE_EXCEEDED: u16 = 4;
const UNAVAILABLE: u16 = 14;
/// What gRPC escapes in `grpc-message`, besides all that is not ASCII.
const GRPC_ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

impl Cause {
    pub fn because(self, detail: impl Into<Cow<'static, str>>) -> Refusal {
        Refusal {
            cause: self,
            detail: detail.into(),
        }
    }

    /// Its name in `Ringway-Error` and in metrics, its HTTP status, and its gRPC status.
    fn codes(self) -> (&'static str, StatusCode, u16) {
        match self {
            Self::NoRing => ("no-ring", StatusCode::SERVICE_UNAVAILABLE, UNAVAILABLE),
            Self::MissingKey => ("missing-key", StatusCode::BAD_REQUEST, INVALID_ARGUMENT),
            Self::AmbiguousKey => ("ambiguous-key", StatusCode::BAD_REQUEST, INVALID_ARGUMENT),
            Self::KeyTooLong => ("key-too-long", StatusCode::BAD_REQUEST, INVALID_ARGUMENT),
            Self::BadRequest => ("bad-request", StatusCode::BAD_REQUEST, INVALID_ARGUMENT),
            Self::HeaderTimeout => (
                "header-timeout",
                StatusCode::REQUEST_TIMEOUT,
                DEADLINE_EXCEEDED,
            ),
            Self::TooManyConnections => (
                "too-many-connections",
                StatusCode::SERVICE_UNAVAILABLE,
                UNAVAILABLE,
            ),
            Self::NoLiveReplica => (
                "no-live-replica",
                StatusCode::SERVICE_UNAVAILABLE,
                UNAVAILABLE,
            ),
            Self::MemberFailed => ("member-failed", StatusCode::BAD_GATEWAY, UNAVAILABLE),
            Self::Misdirected => ("misdirected", StatusCode::SERVICE_UNAVAILABLE, UNAVAILABLE),
            Self::NoQuorum => ("no-quorum", StatusCode::BAD_GATEWAY, UNAVAILABLE),
            Self::NotMine => ("not-mine", StatusCode::MISDIRECTED_REQUEST, UNAVAILABLE),
            Self::NewcomerFailed => ("newcomer-failed", StatusCode::BAD_GATEWAY, UNAVAILABLE),
            Self::Moved => ("moved", StatusCode::BAD_GATEWAY, UNAVAILABLE),
            Self::Timeout => ("timeout", StatusCode::GATEWAY_TIMEOUT, DEADLINE_EXCEEDED),
        }
    }

    pub fn name(self) -> &'static str {
        self.codes().0
    }

    pub fn status(self) -> StatusCode {
        self.codes().1
    }
}

impl From<key::Error> for Refusal {
    fn from(error: key::Error) -> Self {
        (if error == key::Error::TooLong {
            Cause::KeyTooLong
        } else {
            Cause::AmbiguousKey
        })
        .because(error.to_string())
    }
}

impl Refusal {
    fn line(&self) -> String {
        format!("ringway: {}: {}\n", self.cause.name(), self.detail)
    }

    pub fn grpc_trailers(&self) -> HeaderMap {
        let mut trailers = HeaderMap::new();
        trailers.insert("grpc-status", self.cause.codes().2.into());
        if let Ok(message) = utf8_percent_encode(self.line().trim_end(), GRPC_ESCAPED)
            .to_string()
            .parse()
        {
            trailers.insert("grpc-message", message);
        }
        trailers
    }

    pub fn response(&self, grpc: bool) -> Response<ReplyBody> {
        let mut response = Response::new(ReplyBody::own((!grpc).then(|| self.line())));
        if grpc {
            *response.headers_mut() = self.grpc_trailers();
        } else {
            *response.status_mut() = self.cause.status();
        }
        let content_type = if grpc {
            "application/grpc"
        } else {
            "text/plain; charset=utf-8"
        };
        response
            .headers_mut()
            .insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
        response
            .headers_mut()
            .insert(RINGWAY_ERROR, HeaderValue::from_static(self.cause.name()));
        response
    }

    /// For a connection that has no request to answer.
    pub fn raw_response(&self, more_headers: &str) -> String {
        let (status, name, line) = (self.cause.status(), self.cause.name(), self.line());
        let head = format!(
            "ringway-error: {name}\r\nconnection: close\r\ncontent-length: {}",
            line.len()
        );
        format!("HTTP/1.1 {status}\r\n{more_headers}{head}\r\n\r\n{line}")
    }
}
