//! Why a request got no response on a connection, and what that says about it and its member.

use crate::proxy::message::BodyReader;
use crate::service::error_chain;
use http::Request;
use hyper::client::conn::TrySendError;
use std::error::Error;
use std::fmt;

/// Whether a member acted on a request that failed.
#[derive(Clone, Copy, PartialEq)]
pub enum Processed {
    No,
    Maybe,
}

pub struct SendError {
    error: hyper::Error,
    pub processed: Processed,
}

impl From<TrySendError<Request<BodyReader>>> for SendError {
    fn from(mut error: TrySendError<Request<BodyReader>>) -> Self {
        let was_never_sent = error.take_message().is_some();
        let error = error.into_error();
        let processed = if was_never_sent || http2_cause(&error).is_some_and(was_refused) {
            Processed::No
        } else {
            Processed::Maybe
        };
        Self { error, processed }
    }
}

impl SendError {
    /// The request itself could not be sent, so neither the connection nor the member is at fault.
    pub fn is_request_error(&self) -> bool {
        self.error.is_user()
    }

    /// One HTTP/2 stream was reset, and the connection's other streams go on.
    pub fn is_stream_reset(&self) -> bool {
        http2_cause(&self.error).is_some_and(h2::Error::is_reset)
    }

    /// The member did not answer an HTTP/2 ping.
    pub fn is_ping_timeout(&self) -> bool {
        self.error.is_timeout()
    }

    pub fn is_connection_error(&self) -> bool {
        !self.is_request_error() && !self.is_stream_reset()
    }
}

impl fmt::Display for SendError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&error_chain(&self.error))
    }
}

fn http2_cause(error: &hyper::Error) -> Option<&h2::Error> {
    error.source()?.downcast_ref()
}

/// RFC 9113, 8.7: a refused stream, and one beyond a GOAWAY, were not processed.
fn was_refused(error: &h2::Error) -> bool {
    // h2 gives a GOAWAY, whatever its code, only to the streams beyond it.
    let is_refusal = error.is_go_away() || error.reason() == Some(h2::Reason::REFUSED_STREAM);
    error.is_remote() && is_refusal
}
