//! A body that arrives from a caller or a member, in either version of HTTP.

use super::http2_receive::Http2Body;
use crate::proxy::net::SocketHandle;
use crate::service::error_chain;
use bytes::Bytes;
use h2::Reason;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

pub enum IncomingBody {
    Http1(Incoming),
    Http2(Box<Http2Body>),
    /// This and the next are HTTP/1 responses that are read without hyper.
    EventStream(Pin<Box<dyn Body<Data = Bytes, Error = io::Error>>>),
    Long(Box<dyn SplicedBody>),
}

/// A body that can go from its member's socket to its caller's without being read.
pub trait SplicedBody: Body<Data = Bytes, Error = io::Error> + Unpin {
    /// From now on, a frame holds only what that socket had no room for, which may be nothing.
    /// Write each frame to it before polling for the next.
    fn splice_to(&mut self, caller: SocketHandle);
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", error_chain(.0))]
    Http1(hyper::Error),
    #[error("{0}")]
    Http2(h2::Error),
    #[error("{0}")]
    Detached(io::Error),
}

impl Error {
    /// The code with which the peer reset the stream, if that is what happened.
    pub fn reset_reason(&self) -> Option<Reason> {
        match self {
            Self::Http2(error) if error.is_reset() && error.is_remote() => error.reason(),
            _ => None,
        }
    }
}

impl IncomingBody {
    /// Takes in what has arrived, without letting the peer send more.
    pub fn read_ahead(&mut self, cx: &mut Context<'_>) {
        if let Self::Http2(body) = self {
            body.read_ahead(cx);
        }
    }

    /// Whether it is known that nothing more will come from the peer.
    pub fn has_arrived(&self) -> bool {
        match self {
            Self::Http1(body) => body.is_end_stream(),
            Self::Http2(body) => body.has_arrived(),
            Self::EventStream(body) => body.is_end_stream(),
            Self::Long(body) => body.is_end_stream(),
        }
    }

    /// Whether it is known that an error follows what has been read ahead.
    pub fn has_failed(&self) -> bool {
        matches!(self, Self::Http2(body) if body.has_failed())
    }

    /// How much has been read ahead.
    pub fn buffered_bytes(&self) -> usize {
        match self {
            Self::Http1(_) | Self::EventStream(_) | Self::Long(_) => 0,
            Self::Http2(body) => body.buffered_bytes(),
        }
    }
}

impl Body for IncomingBody {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        match self.get_mut() {
            Self::Http1(body) => Pin::new(body).poll_frame(cx).map_err(Error::Http1),
            Self::Http2(body) => body.poll_frame(cx).map_err(Error::Http2),
            Self::EventStream(body) => body.as_mut().poll_frame(cx).map_err(Error::Detached),
            Self::Long(body) => Pin::new(body).poll_frame(cx).map_err(Error::Detached),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Http1(body) => body.is_end_stream(),
            Self::Http2(body) => body.is_end_stream(),
            Self::EventStream(body) => body.is_end_stream(),
            Self::Long(body) => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Http1(body) => body.size_hint(),
            Self::EventStream(_) => SizeHint::default(),
            Self::Long(body) => body.size_hint(),
            Self::Http2(body) => body
                .remaining()
                .map(SizeHint::with_exact)
                .unwrap_or_default(),
        }
    }
}
