//! Bytes that wait to be passed on, kept compactly however small the pieces that they came in.

use bytes::{Bytes, BytesMut};
use std::collections::VecDeque;

/// A smaller piece is copied, since it would keep the whole buffer that it was read into alive.
const MIN_SHARED_BYTES: usize = 4 << 10;

#[derive(Default)]
pub struct ByteQueue {
    /// Often the only piece, which then needs no allocation.
    front: Bytes,
    middle: VecDeque<Bytes>,
    /// The newest small pieces, joined.
    back: BytesMut,
    length: usize,
}

impl ByteQueue {
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    pub fn push(&mut self, bytes: Bytes) {
        let length = bytes.len();
        if self.is_empty() {
            self.front = bytes;
        } else if length < MIN_SHARED_BYTES {
            self.back.extend_from_slice(&bytes);
        } else {
            self.close_back();
            self.middle.push_back(bytes);
        }
        self.length += length;
    }

    /// The next piece, or its first `max_length` bytes. It is never empty.
    pub fn pop(&mut self, max_length: usize) -> Option<Bytes> {
        if self.is_empty() || max_length == 0 {
            return None;
        }
        if self.front.is_empty() {
            self.front = match self.middle.pop_front() {
                Some(piece) => piece,
                None => std::mem::take(&mut self.back).freeze(),
            };
        }
        let piece = if max_length < self.front.len() {
            self.front.split_to(max_length)
        } else {
            std::mem::take(&mut self.front)
        };
        self.length -= piece.len();
        Some(piece)
    }

    fn close_back(&mut self) {
        if !self.back.is_empty() {
            self.middle
                .push_back(std::mem::take(&mut self.back).freeze());
        }
    }
}
