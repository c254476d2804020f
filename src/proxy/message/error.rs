//! The one place where the proxy's own failures become responses.

use super::grpc;
use crate::headers::{RINGWAY_ERROR, RINGWAY_GUARD, RINGWAY_RING_MISSING};
use h2::Reason;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode, Version};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use std::borrow::Cow;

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
    Forbidden,
    HeaderTimeout,
    BodyTimeout,
    BodyTooLarge,
    TooManyConnections,
    Overloaded,
    NoLiveReplica,
    NoOwner,
    MemberFailed,
    Misdirected,
    NotMine,
    /// A guard lacks the ring that routed the request. It is a kind of `not-mine`.
    RingMissing,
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
            Self::Forbidden => "forbidden",
            Self::HeaderTimeout => "header-timeout",
            Self::BodyTimeout => "body-timeout",
            Self::BodyTooLarge => "body-too-large",
            Self::TooManyConnections => "too-many-connections",
            Self::Overloaded => "overloaded",
            Self::NoLiveReplica => "no-live-replica",
            Self::NoOwner => "no-owner",
            Self::MemberFailed => "member-failed",
            Self::Misdirected => "misdirected",
            Self::NotMine | Self::RingMissing => "not-mine",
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
            Self::Forbidden => StatusCode::FORBIDDEN,
            Self::HeaderTimeout | Self::BodyTimeout => StatusCode::REQUEST_TIMEOUT,
            Self::BodyTooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::NotMine | Self::RingMissing => StatusCode::MISDIRECTED_REQUEST,
            Self::MemberFailed | Self::NoQuorum | Self::NewcomerFailed | Self::Moved => {
                StatusCode::BAD_GATEWAY
            }
            Self::NoRing
            | Self::TooManyConnections
            | Self::Overloaded
            | Self::NoLiveReplica
            | Self::NoOwner
            | Self::Misdirected => StatusCode::SERVICE_UNAVAILABLE,
            Self::Timeout => StatusCode::GATEWAY_TIMEOUT,
        }
    }

    fn grpc_status(self) -> u16 {
        match self.status() {
            StatusCode::BAD_REQUEST => grpc::INVALID_ARGUMENT,
            StatusCode::FORBIDDEN => grpc::PERMISSION_DENIED,
            StatusCode::REQUEST_TIMEOUT | StatusCode::GATEWAY_TIMEOUT => grpc::DEADLINE_EXCEEDED,
            _ => grpc::UNAVAILABLE,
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
        if request.version() == Version::HTTP_2 && grpc::is_grpc(request.headers()) {
            Self::Grpc
        } else {
            Self::Http
        }
    }
}

/// Whether callers may learn who the members are.
#[derive(Clone, Copy, PartialEq)]
pub enum MemberNames {
    Shown,
    Hidden,
}

/// Which side of the sidecar a response says that it is from.
#[derive(Clone, Copy)]
pub enum Responder {
    Proxy,
    Guard,
}

impl Responder {
    /// Without its mark, a guard's own response would be taken for the application's.
    pub fn mark<B>(self, response: &mut Response<B>) {
        if let Self::Guard = self {
            response
                .headers_mut()
                .insert(RINGWAY_GUARD, HeaderValue::from_static("1"));
        }
    }
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("ringway: {}: {detail}", cause.name())]
pub struct ProxyError {
    pub cause: Cause,
    pub detail: Cow<'static, str>,
    /// Set if a member reset an HTTP/2 stream. The caller then gets that reset, and no response.
    pub reset: Option<Reason>,
}

impl ProxyError {
    pub fn new(cause: Cause, detail: impl Into<Cow<'static, str>>) -> Self {
        Self {
            cause,
            detail: detail.into(),
            reset: None,
        }
    }

    pub fn out_of_memory() -> Self {
        Self::new(
            Cause::Overloaded,
            "the sidecar is near its container's memory limit",
        )
    }

    pub fn out_of_descriptors() -> Self {
        Self::new(
            Cause::Overloaded,
            "the sidecar is at its limit on open files",
        )
    }

    /// The detail of any failure but the caller's own may name members, or the Ring.
    pub fn for_caller(self, member_names: MemberNames) -> Self {
        if member_names == MemberNames::Shown || self.cause.status().is_client_error() {
            return self;
        }
        let detail = "the request could not be served".into();
        Self { detail, ..self }
    }

    /// The response, with its body as text if it has one.
    pub fn to_response(
        &self,
        format: ErrorFormat,
        responder: Responder,
    ) -> Response<Option<String>> {
        let mut response = Response::new(None);
        responder.mark(&mut response);
        let content_type = match (format, responder) {
            // A guard answers another sidecar, which acts on the HTTP status.
            (ErrorFormat::Http, _) | (_, Responder::Guard) => {
                *response.status_mut() = self.cause.status();
                let text = format!("{self}\n");
                response
                    .headers_mut()
                    .insert(CONTENT_LENGTH, text.len().into());
                *response.body_mut() = Some(text);
                "text/plain; charset=utf-8"
            }
            (ErrorFormat::Grpc, Responder::Proxy) => {
                *response.headers_mut() = self.to_grpc_trailers();
                "application/grpc"
            }
        };
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
        headers.insert(RINGWAY_ERROR, HeaderValue::from_static(self.cause.name()));
        if self.cause == Cause::RingMissing {
            headers.insert(RINGWAY_RING_MISSING, HeaderValue::from_static("1"));
        }
        response
    }

    pub fn to_grpc_trailers(&self) -> HeaderMap {
        let mut trailers = HeaderMap::new();
        trailers.insert(grpc::STATUS, self.cause.grpc_status().into());
        let message = utf8_percent_encode(&self.to_string(), GRPC_ESCAPED).to_string();
        if let Ok(message) = message.parse() {
            trailers.insert(grpc::MESSAGE, message);
        }
        trailers
    }

    /// The head and the body of an HTTP/1.1 response, for a connection with no request to answer.
    pub fn to_raw_response(&self, responder: Responder) -> (String, String) {
        let guard_header = match responder {
            Responder::Proxy => "",
            Responder::Guard => "ringway-guard: 1\r\n",
        };
        let status = self.cause.status();
        let name = self.cause.name();
        let body = format!("{self}\n");
        let length = body.len();
        let head = format!(
            "HTTP/1.1 {status}\r\n\
             {guard_header}\
             ringway-error: {name}\r\n\
             connection: close\r\n\
             content-length: {length}\r\n\
             \r\n"
        );
        (head, body)
    }
}
