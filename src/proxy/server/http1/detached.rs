//! Sends a response's body without hyper: an event stream, which hyper's buffers would cost about
//! 15 KiB however quiet it is, or a long body, which the kernel can pass on by itself.
//! `upstream::http1` does the same on the member's side.

use crate::proxy::forward::ResponseBody;
use crate::proxy::message::headers;
use crate::proxy::net::poll_read_bytes;
use crate::proxy::server::stream::DownstreamStream;
use bytes::{Buf, Bytes};
use http::header::TRANSFER_ENCODING;
use http::{Request, Response, Version};
use http_body_util::BodyExt;
use hyper::body::Body;
use std::future::poll_fn;
use std::io;
use tokio::io::AsyncWriteExt;

pub struct DetachedBody {
    body: ResponseBody,
    framing: Framing,
    after: AfterResponse,
}

/// How the head that hyper sends tells the caller where the body ends.
#[derive(Clone, Copy, PartialEq)]
enum Framing {
    Length,
    Chunks,
}

#[derive(Clone, Copy, PartialEq)]
pub enum AfterResponse {
    KeepOpen,
    Close,
}

impl AfterResponse {
    /// `None` if only hyper knows, so that the whole response must stay with it. It closes after a
    /// request that had a length beside its chunks (RFC 9112, 6.1), and hides that length.
    pub fn asked_by<B>(request: &Request<B>) -> Option<Self> {
        let headers = request.headers();
        if request.version() == Version::HTTP_10 || headers.contains_key(TRANSFER_ENCODING) {
            None
        } else if headers::says_close(headers) {
            Some(Self::Close)
        } else {
            Some(Self::KeepOpen)
        }
    }
}

impl DetachedBody {
    /// Leaves hyper only the head, if the body is one to send from here.
    pub fn take(response: &mut Response<ResponseBody>, asked: AfterResponse) -> Option<Box<Self>> {
        let body = response.body_mut().take_detached()?;
        let framing = match body.size_hint().exact() {
            Some(_) => Framing::Length,
            None => Framing::Chunks,
        };
        let after = if headers::says_close(response.headers()) {
            AfterResponse::Close
        } else {
            asked
        };
        Some(Box::new(Self {
            body,
            framing,
            after,
        }))
    }

    /// A body that fails is left unfinished, so that the caller cannot take it for whole.
    pub async fn send(
        mut self: Box<Self>,
        stream: &mut DownstreamStream,
    ) -> io::Result<AfterResponse> {
        if self.framing == Framing::Length {
            self.body.splice_to(stream.socket());
        }
        let mut next_request = Bytes::new();
        loop {
            // Reading shows whether the caller has gone.
            let frame = tokio::select! {
                biased;
                frame = self.body.frame() => frame,
                read = poll_fn(|cx| poll_read_bytes(stream, cx)), if next_request.is_empty() => {
                    next_request = read?;
                    if next_request.is_empty() {
                        return Err(io::ErrorKind::UnexpectedEof.into());
                    }
                    continue;
                }
            };
            let Some(frame) = frame else { break };
            if let Ok(data) = frame.map_err(io::Error::other)?.into_data() {
                self.framing.write(data, stream).await?;
            }
        }

        stream.unread(next_request);
        if self.framing == Framing::Chunks {
            stream.write_all(b"0\r\n\r\n").await?;
        }
        Ok(self.after)
    }
}

impl Framing {
    async fn write(self, data: Bytes, stream: &mut DownstreamStream) -> io::Result<()> {
        match self {
            Self::Length => {
                stream.write_all(&data).await?;
                // Nothing can be spliced until then.
                stream.sent().await
            }
            Self::Chunks => {
                let size = Bytes::from(format!("{:X}\r\n", data.len()));
                let mut chunk = size.chain(data).chain(&b"\r\n"[..]);
                stream.write_all_buf(&mut chunk).await
            }
        }
    }
}
