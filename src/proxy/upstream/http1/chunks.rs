//! Decodes a chunked body (RFC 9112, 7.1). It holds no buffer between chunks.

use bytes::{Buf, Bytes, BytesMut};
use httparse::Status;

/// For a chunk's size and extensions, and for each trailer.
const MAX_LINE_BYTES: usize = 16 << 10;

#[derive(Debug, thiserror::Error)]
#[error("the body's chunks are malformed")]
pub struct Error;

#[derive(Default)]
pub struct ChunkDecoder {
    input: BytesMut,
    expected: Expected,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Expected {
    #[default]
    Size,
    Data {
        remaining: u64,
    },
    EndOfData,
    /// They are dropped, as they are wherever no `Trailer` header has named them.
    Trailers,
    Nothing,
}

impl ChunkDecoder {
    pub fn push(&mut self, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
    }

    pub fn has_ended(&self) -> bool {
        self.expected == Expected::Nothing
    }

    /// Whether bytes came after the body's end.
    pub fn has_excess(&self) -> bool {
        !self.input.is_empty()
    }

    /// The data in all that has been pushed, joined.
    pub fn take_data(&mut self) -> Result<Bytes, Error> {
        let mut data = BytesMut::new();
        while let Some(expected) = self.step(&mut data)? {
            self.expected = expected;
        }
        if self.input.len() > MAX_LINE_BYTES {
            return Err(Error);
        }
        if self.input.is_empty() {
            self.input = BytesMut::new();
        }
        Ok(data.freeze())
    }

    /// Consumes one line or one piece of data, and says what comes next. `None` needs more input.
    fn step(&mut self, data: &mut BytesMut) -> Result<Option<Expected>, Error> {
        let (consumed, next) = match self.expected {
            Expected::Nothing => return Ok(None),
            _ if self.input.is_empty() => return Ok(None),
            // httparse takes a line with no digits for size 0.
            Expected::Size if !self.input[0].is_ascii_hexdigit() => return Err(Error),
            Expected::Size => match httparse::parse_chunk_size(&self.input).map_err(|_| Error)? {
                Status::Partial => return Ok(None),
                Status::Complete((length, 0)) => (length, Expected::Trailers),
                Status::Complete((length, remaining)) => (length, Expected::Data { remaining }),
            },
            Expected::Data { remaining } => {
                let length = remaining.min(self.input.len() as u64);
                data.extend_from_slice(&self.input[..length as usize]);
                match remaining - length {
                    0 => (length as usize, Expected::EndOfData),
                    remaining => (length as usize, Expected::Data { remaining }),
                }
            }
            Expected::EndOfData => match &self.input[..] {
                [b'\r'] => return Ok(None),
                [b'\r', b'\n', ..] => (2, Expected::Size),
                _ => return Err(Error),
            },
            Expected::Trailers => match self.input.windows(2).position(|pair| pair == b"\r\n") {
                None => return Ok(None),
                Some(0) => (2, Expected::Nothing),
                Some(length) => (length + 2, Expected::Trailers),
            },
        };
        self.input.advance(consumed);
        Ok(Some(next))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The data, and whether the body has ended.
    fn decode(input: &str, piece_length: usize) -> Result<(String, bool), Error> {
        let mut decoder = ChunkDecoder::default();
        let mut data = Vec::new();
        for piece in input.as_bytes().chunks(piece_length) {
            decoder.push(piece);
            data.extend(decoder.take_data()?);
        }
        Ok((String::from_utf8(data).unwrap(), decoder.has_ended()))
    }

    #[test]
    fn a_body_is_decoded_however_it_is_split_and_ends_only_at_its_last_byte() {
        let body = "3\r\nabc\r\n00A;name=value\r\n0\r\n\r\n12345\r\n0\r\nsum: 1\r\n\r\n";
        let data = "abc0\r\n\r\n12345".to_owned();
        for piece_length in 1..=body.len() {
            assert_eq!(decode(body, piece_length).unwrap(), (data.clone(), true));
        }
        for length in 0..body.len() {
            assert!(!decode(&body[..length], 7).unwrap().1, "{length}");
        }
    }

    #[test]
    fn malformed_chunks_are_an_error() {
        let endless_line = format!("1;{}", "x".repeat(MAX_LINE_BYTES));
        for body in [
            "x\r\n",
            "\r\n\r\n",
            "-1\r\n",
            "1\nx",
            "1\r\nxy\r\n",
            "11111111111111111\r\n",
            &endless_line,
        ] {
            assert!(decode(body, 100).is_err(), "{body:.20}");
        }
    }
}
