//! The start of a request's body, or all of it, read before the request has a member.

use bytes::Bytes;
use http::HeaderMap;
use hyper::body::Frame;
use tokio::sync::OwnedSemaphorePermit;

/// It is passed on in pieces of the size that a caller's own would have.
const MAX_FRAME_BYTES: usize = 64 << 10;

#[derive(Default)]
pub struct Prefetched {
    pub data: Vec<u8>,
    pub(super) trailers: Option<HeaderMap>,
    /// Nothing more will come from the caller.
    pub is_whole: bool,
    /// The memory that `data` may take. It is given back when the last frame is passed on.
    pub permit: Option<OwnedSemaphorePermit>,
}

/// What is left of a [`Prefetched`] that is being passed on.
pub(super) struct PrefetchedFrames {
    data: Bytes,
    trailers: Option<HeaderMap>,
    pub is_whole: bool,
    _permit: Option<OwnedSemaphorePermit>,
}

impl Prefetched {
    pub(super) fn push(&mut self, frame: Frame<Bytes>) {
        match frame.into_data() {
            Ok(data) => self.data.extend_from_slice(&data),
            Err(frame) => self.trailers = frame.into_trailers().ok(),
        }
    }

    pub(super) fn into_frames(self) -> PrefetchedFrames {
        PrefetchedFrames {
            data: self.data.into(),
            trailers: self.trailers,
            is_whole: self.is_whole,
            _permit: self.permit,
        }
    }
}

impl PrefetchedFrames {
    pub fn pop(&mut self) -> Option<Frame<Bytes>> {
        if self.data.is_empty() {
            return self.trailers.take().map(Frame::trailers);
        }
        let length = self.data.len().min(MAX_FRAME_BYTES);
        Some(Frame::data(self.data.split_to(length)))
    }

    pub fn is_empty(&self) -> bool {
        self.data.is_empty() && self.trailers.is_none()
    }

    pub fn buffered_bytes(&self) -> usize {
        self.data.len()
    }
}
