//! The framing of a block: a fixed prefix, a header of compressed JSON, a body and a checksum.

use super::error::{EXCLUSIVE_FORMAT, Error, FIRST_FORMAT, malformed};
use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::io::{Read, Write};
use xxhash_rust::xxh3::xxh3_64;

pub const LAYOUT_KIND: u8 = b'T';
pub const ENDPOINTS_KIND: u8 = b'E';
pub const OWNERS_KIND: u8 = b'O';

const MAGIC: &[u8; 7] = b"RINGWAY";
/// The magic, the kind, the format and the two lengths.
const PREFIX_BYTES: usize = 18;
const CHECKSUM_BYTES: usize = 8;
/// Bounds what a small block can inflate to.
const MAX_HEADER_BYTES: u64 = 64 << 20;
/// Every sidecar is sent each byte, and the tighter level saves about 4% of the endpoints. But it
/// would hold up the write of a longer header.
const MAX_TIGHTLY_COMPRESSED_BYTES: usize = 1 << 20;

/// A block whose checksum is right.
pub struct Block<'a, Header> {
    pub header: Header,
    pub body: &'a [u8],
    /// What follows the block.
    pub rest: &'a [u8],
}

pub fn encode_block(kind: u8, format: u16, header: &impl Serialize, body: &[u8]) -> Vec<u8> {
    let header = compress_header(header);

    let mut bytes = Vec::with_capacity(PREFIX_BYTES + header.len() + body.len() + CHECKSUM_BYTES);
    bytes.extend(MAGIC);
    bytes.push(kind);
    bytes.extend(format.to_le_bytes());
    bytes.extend((header.len() as u32).to_le_bytes());
    bytes.extend((body.len() as u32).to_le_bytes());
    bytes.extend(header);
    bytes.extend(body);

    let checksum = xxh3_64(&bytes);
    bytes.extend(checksum.to_le_bytes());
    bytes
}

/// Reads the block at the start of `bytes`, which must be of that kind.
pub fn decode_block<Header: DeserializeOwned>(
    kind: u8,
    bytes: &[u8],
) -> Result<Block<'_, Header>, Error> {
    // Only the bytes that are there are compared, so that a short file is called truncated.
    let signature = MAGIC.iter().copied().chain([kind]);
    if !bytes
        .iter()
        .zip(signature)
        .all(|(&found, expected)| found == expected)
    {
        return Err(Error::Foreign);
    }
    let mut rest = bytes;
    take::<{ MAGIC.len() + 1 }>(&mut rest)?;

    match u16::from_le_bytes(take(&mut rest)?) {
        FIRST_FORMAT => {}
        EXCLUSIVE_FORMAT if kind != LAYOUT_KIND => {}
        0 => return Err(Error::Foreign),
        newer => return Err(Error::Newer(newer)),
    }

    let header_length = u32::from_le_bytes(take(&mut rest)?) as usize;
    let body_length = u32::from_le_bytes(take(&mut rest)?) as usize;
    let header = rest.split_off(..header_length).ok_or(Error::Truncated)?;
    let body = rest.split_off(..body_length).ok_or(Error::Truncated)?;

    let checksummed = &bytes[..bytes.len() - rest.len()];
    let checksum = u64::from_le_bytes(take(&mut rest)?);
    if checksum != xxh3_64(checksummed) {
        return Err(Error::Checksum);
    }

    let header = decompress_header(header)?;
    Ok(Block { header, body, rest })
}

/// Removes the first `N` bytes from `bytes`, and returns them.
pub fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Error> {
    let (taken, rest) = bytes.split_first_chunk().ok_or(Error::Truncated)?;
    *bytes = rest;
    Ok(*taken)
}

fn compress_header(header: &impl Serialize) -> Vec<u8> {
    let json = serde_json::to_vec(header).expect("stored types have only string keys");
    let level = if json.len() <= MAX_TIGHTLY_COMPRESSED_BYTES {
        Compression::default()
    } else {
        Compression::fast()
    };
    let mut encoder = DeflateEncoder::new(Vec::new(), level);
    encoder.write_all(&json).expect("a Vec takes any write");
    encoder.finish().expect("a Vec takes any write")
}

fn decompress_header<Header: DeserializeOwned>(compressed: &[u8]) -> Result<Header, Error> {
    let mut decoder = DeflateDecoder::new(compressed).take(MAX_HEADER_BYTES);
    let mut json = Vec::new();
    decoder.read_to_end(&mut json).map_err(malformed)?;
    serde_json::from_slice(&json).map_err(malformed)
}
