//! Reads the body of an event stream without hyper.
//!
//! hyper keeps about 15 KiB for each connection, however quiet, and a sidecar may have thousands of
//! event streams. So once hyper has parsed the head, this takes the socket, and starts again from a
//! copy of what hyper has read. At the body's end the socket goes back to hyper.

use super::chunks::ChunkDecoder;
use super::connection::Http1Connection;
use super::detached::{DetachedSocket, PutBack};
use crate::proxy::net::poll_read_bytes;
use bytes::Bytes;
use http::header::{CONTENT_TYPE, TRAILER, TRANSFER_ENCODING};
use http::{HeaderMap, Response, Version};
use hyper::body::{Body, Frame};
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

const MAX_HEADERS: usize = 100;

pub fn is_event_stream(response: &Response<impl Body>) -> bool {
    let is_open_ended =
        response.version() != Version::HTTP_2 && response.body().size_hint().exact().is_none();
    let content_type = || response.headers().get(CONTENT_TYPE);
    is_open_ended
        && content_type().is_some_and(|value| value.as_bytes().starts_with(b"text/event-stream"))
}

pub struct EventStreamBody {
    /// `None` once the body has ended.
    socket: Option<DetachedSocket>,
    /// `None` for a body that ends where its connection does.
    chunks: Option<ChunkDecoder>,
}

impl EventStreamBody {
    /// If this succeeds, drop the connection before hyper runs again. Anything unusual stays with
    /// hyper.
    pub fn detach(
        connection: &Http1Connection,
        head: &HeaderMap,
        put_back: PutBack,
    ) -> Option<Self> {
        let chunks = match head.get_all(TRANSFER_ENCODING).iter().collect::<Vec<_>>()[..] {
            [] => None,
            [coding] if coding == "chunked" => Some(ChunkDecoder::default()),
            _ => return None,
        };
        if head.contains_key(TRAILER) {
            return None;
        }
        let read = connection.shared.progress().response.take()?;
        let body_start = Bytes::copy_from_slice(after_head(&read)?);
        let socket = DetachedSocket::of(connection, head, put_back)?;
        if !body_start.is_empty() {
            socket.stream.unread(body_start);
        }
        Some(Self {
            socket: Some(socket),
            chunks,
        })
    }

    /// Gives the socket back to the pool, unless the member has sent more than the body.
    fn finish(&mut self) {
        let has_excess = self.chunks.as_ref().is_some_and(ChunkDecoder::has_excess);
        if let Some(socket) = self.socket.take()
            && !has_excess
        {
            socket.reattach();
        }
    }
}

/// `None` also if an interim response came first.
fn after_head(bytes: &[u8]) -> Option<&[u8]> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut head = httparse::Response::new(&mut headers);
    match head.parse(bytes).ok()? {
        httparse::Status::Complete(length) if head.code? >= 200 => Some(&bytes[length..]),
        _ => None,
    }
}

impl Body for EventStreamBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let this = self.get_mut();
        while let Some(socket) = &mut this.socket {
            let read = ready!(poll_read_bytes(&mut socket.stream, cx))?;
            let data = match &mut this.chunks {
                None if read.is_empty() => break,
                None => read,
                Some(_) if read.is_empty() => {
                    return Poll::Ready(Some(Err(io::ErrorKind::UnexpectedEof.into())));
                }
                Some(chunks) => {
                    chunks.push(&read);
                    chunks.take_data().map_err(io::Error::other)?
                }
            };
            if this.chunks.as_ref().is_some_and(ChunkDecoder::has_ended) {
                this.finish();
            }
            if !data.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(data))));
            }
        }
        this.socket = None;
        Poll::Ready(None)
    }

    fn is_end_stream(&self) -> bool {
        self.socket.is_none()
    }
}
