//! Why a request got no response on a connection.

use super::http1::SpeaksHttp2;
use crate::proxy::message::BodyReader;
use crate::service::error_chain;
use h2::Reason;
use http::Request;
use hyper::client::conn::TrySendError;
use std::error::Error;
use std::io;

#[derive(Debug, thiserror::Error)]
pub enum SendError {
    /// The member allows fewer streams on a connection than were waiting for it.
    #[error("the connection is full")]
    NoRoom,
    /// The connection had closed, or the member said that it did not process the request.
    #[error("{0}")]
    NotSent(String),
    #[error("it refused the stream")]
    Refused,
    #[error("it speaks only HTTP/2, and the caller used HTTP/1; the sidecar does not translate")]
    SpeaksOnlyHttp2,
    #[error("it does not speak HTTP/2, which the caller used; the sidecar does not translate")]
    SpeaksOnlyHttp1,
    /// The member reset this stream, and the connection's others go on.
    #[error("it reset the stream with {0:?}")]
    Reset(Reason),
    /// This request or its response was malformed, or its body failed.
    #[error("{0}")]
    BadMessage(String),
    #[error("its node has stopped answering")]
    NodeDead,
    #[error("{0}")]
    ConnectionBroke(String),
}

impl From<TrySendError<Request<BodyReader>>> for SendError {
    fn from(mut error: TrySendError<Request<BodyReader>>) -> Self {
        let was_never_sent = error.take_message().is_some();
        let error = error.into_error();
        let io_error = io_cause(&error);
        if io_error
            .and_then(io::Error::get_ref)
            .is_some_and(|cause| cause.is::<SpeaksHttp2>())
        {
            Self::SpeaksOnlyHttp2
        } else if was_never_sent {
            Self::NotSent(error_chain(&error))
        } else if error.is_user() {
            Self::BadMessage(error_chain(&error))
        } else if io_error.is_some_and(is_tcp_timeout) {
            Self::NodeDead
        } else {
            Self::ConnectionBroke(error_chain(&error))
        }
    }
}

/// RFC 9113, 8.7: a refused stream, and one beyond a GOAWAY, were not processed.
impl From<h2::Error> for SendError {
    fn from(error: h2::Error) -> Self {
        match error.reason() {
            // h2 gives a GOAWAY, whatever its code, only to the streams beyond it.
            Some(_) if error.is_remote() && error.is_go_away() => Self::not_sent(&error),
            Some(Reason::REFUSED_STREAM) if error.is_remote() => Self::Refused,
            Some(reason) if error.is_remote() => Self::Reset(reason),
            Some(_) if error.is_reset() => Self::BadMessage(error.to_string()),
            _ if error.get_io().is_some_and(is_tcp_timeout) => Self::NodeDead,
            _ => Self::ConnectionBroke(error.to_string()),
        }
    }
}

impl SendError {
    pub(super) fn not_sent(error: &h2::Error) -> Self {
        Self::NotSent(match error.reason() {
            Some(reason) if error.is_go_away() => {
                format!("the connection is closing (GOAWAY with {reason:?})")
            }
            _ => error.to_string(),
        })
    }

    /// For a connection that ended before the member's SETTINGS came.
    pub(super) fn from_http2_handshake(error: &h2::Error) -> Self {
        // Read as a frame, an HTTP/1 response is far too long.
        if error.is_library() {
            return Self::SpeaksOnlyHttp1;
        }
        Self::NotSent(
            "it closed the connection without a word of HTTP/2, and may not speak it".to_owned(),
        )
    }

    /// Whether the connection should take no other request.
    pub fn is_connection_error(&self) -> bool {
        !matches!(
            self,
            Self::NoRoom | Self::Refused | Self::Reset(_) | Self::BadMessage(_)
        )
    }
}

fn io_cause(error: &hyper::Error) -> Option<&io::Error> {
    std::iter::successors(error.source(), |&cause| cause.source())
        .find_map(|cause| cause.downcast_ref())
}

/// When TCP gives up, it reports the last ICMP error if there was one, and otherwise a timeout.
fn is_tcp_timeout(error: &io::Error) -> bool {
    use io::ErrorKind::{HostUnreachable, NetworkUnreachable, TimedOut};
    matches!(
        error.kind(),
        TimedOut | HostUnreachable | NetworkUnreachable
    )
}
