//! Sends the body of an HTTP/1.1 event stream without hyper, whose buffers would cost each quiet
//! stream about 15 KiB. `upstream::http1::event_stream` does the same on the member's side.

use super::stream::DownstreamStream;
use crate::proxy::forward::ResponseBody;
use crate::proxy::net::poll_read_bytes;
use bytes::{Buf, Bytes};
use http_body_util::BodyExt;
use std::future::poll_fn;
use std::io;
use tokio::io::AsyncWriteExt;

pub struct DetachedResponse {
    pub body: ResponseBody,
    pub after: AfterResponse,
}

#[derive(Clone, Copy, PartialEq)]
pub enum AfterResponse {
    KeepOpen,
    Close,
}

/// A body that fails gets no last chunk, so that the caller cannot take it for whole.
pub async fn send(
    stream: &mut DownstreamStream,
    mut events: Box<DetachedResponse>,
) -> AfterResponse {
    match send_chunks(stream, &mut events.body).await {
        Ok(()) => events.after,
        Err(_) => AfterResponse::Close,
    }
}

async fn send_chunks(stream: &mut DownstreamStream, body: &mut ResponseBody) -> io::Result<()> {
    let mut next_request = Bytes::new();
    loop {
        // Reading shows whether the caller has gone.
        let frame = tokio::select! {
            biased;
            frame = body.frame() => frame,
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
            let size = Bytes::from(format!("{:X}\r\n", data.len()));
            stream
                .write_all_buf(&mut size.chain(data).chain(&b"\r\n"[..]))
                .await?;
        }
    }
    stream.unread(next_request);
    stream.write_all(b"0\r\n\r\n").await
}
