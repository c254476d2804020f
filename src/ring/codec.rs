//! The stored format, which `docs/format.md` describes.

use super::layout::is_weight;
use super::table::{VACANT, has_duplicate};
use super::{Endpoints, Layout, MAX_PARTITIONS, MAX_REPLICAS, MemberId, Millis, Table};
use flate2::{Compression, read::DeflateDecoder, write::DeflateEncoder};
use serde::{Serialize, de::DeserializeOwned};
use std::io::{Read, Write};
use xxhash_rust::xxh3::xxh3_64;

pub const FORMAT: u16 = 1;
const MAGIC: &[u8; 7] = b"RINGWAY";
const LAYOUT: u8 = b'T';
const ENDPOINTS: u8 = b'E';
const MAX_HEADER_BYTES: u64 = 64 << 20;
/// Far enough from the ends of `Millis` that sums of times and durations cannot overflow.
const TIMES: std::ops::Range<Millis> = -(1 << 50)..1 << 50;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("this is not a stored ring")]
    Foreign,
    #[error("it is in format {0}, and this release reads format {FORMAT}; upgrade ringway")]
    Newer(u16),
    #[error("it is cut short")]
    Truncated,
    #[error("its checksum does not match, so it is damaged")]
    Checksum,
    #[error("it is malformed: {0}")]
    Malformed(String),
}

fn require(holds: bool, otherwise: &str) -> Result<(), Error> {
    if holds {
        Ok(())
    } else {
        Err(Error::Malformed(otherwise.to_owned()))
    }
}

pub fn encode_layout(layout: &Layout) -> Vec<u8> {
    encode_block(LAYOUT, layout, &pack(&layout.table, layout.members.len()))
}

pub fn encode_endpoints(endpoints: &Endpoints) -> Vec<u8> {
    encode_block(ENDPOINTS, endpoints, &[])
}

/// Reads the layout at the start of `bytes`, and returns what follows it.
pub fn decode_layout(bytes: &[u8]) -> Result<(Layout, &[u8]), Error> {
    let (mut layout, body, rest): (Layout, _, _) = open(LAYOUT, bytes)?;
    require(
        (1..=MAX_REPLICAS).contains(&layout.replicas),
        "replicas is out of range",
    )?;
    require(
        (1..1 << 53).contains(&layout.version),
        "version is out of range",
    )?;
    require(
        layout.members.len() < usize::from(VACANT),
        "it has too many members",
    )?;
    require(
        layout.members.is_sorted_by(|a, b| a.name < b.name),
        "its members are not sorted",
    )?;
    require(
        layout.due.len() == layout.members.len(),
        "not every member has a due",
    )?;
    for member in &layout.members {
        require(is_weight(member.weight), "a weight is out of range")?;
        require(
            member.domain.len() == layout.topology.len(),
            "a domain does not fit the topology",
        )?;
    }
    require(
        TIMES.contains(&layout.forgotten_until),
        "a time is out of range",
    )?;
    layout.table = unpack(body, layout.members.len())?;
    for step in &layout.history {
        let last = step
            .moves
            .partitions
            .last()
            .max(step.primaries.partitions.last());
        require(
            last.is_none_or(|&last| (last as usize) < layout.table.partitions()),
            "a step names no partition",
        )?;
        require(TIMES.contains(&step.at), "a time is out of range")?;
    }
    check_handoffs(&layout)?;
    Ok((layout, rest))
}

fn check_handoffs(layout: &Layout) -> Result<(), Error> {
    let Some(handoffs) = &layout.handoffs else {
        return Ok(());
    };
    let partitions = layout.table.partitions();
    require(
        handoffs.changes.len() == partitions,
        "not every partition has its changes",
    )?;
    require(
        handoffs.open.is_sorted_by(|a, b| a.partition < b.partition),
        "its hand-offs are not sorted",
    )?;
    let mut lost = handoffs.losses.iter().flat_map(|loss| &loss.partitions);
    require(
        lost.all(|&partition| (partition as usize) < partitions),
        "a loss names no partition",
    )?;
    for handoff in &handoffs.open {
        require(
            handoff.partition < partitions && !handoff.to.is_empty(),
            "a hand-off leads nowhere",
        )?;
        let sound =
            |row: &Vec<MemberId>| row.len() <= MAX_REPLICAS && is_sound(row, layout.members.len());
        require(
            [&handoff.to, &handoff.incoming, &handoff.from]
                .into_iter()
                .all(sound),
            UNSOUND_ROW,
        )?;
        let from_row = handoff
            .from
            .iter()
            .all(|member| layout.table.row(handoff.partition).contains(member));
        require(
            from_row
                && handoff
                    .incoming
                    .iter()
                    .all(|member| handoff.to.contains(member)),
            "a hand-off names a stranger",
        )?;
        let mut times = handoff
            .copy
            .iter()
            .map(|copy| copy.at)
            .chain([handoff.began_at]);
        require(
            times.all(|time| TIMES.contains(&time)),
            "a time is out of range",
        )?;
    }
    Ok(())
}

const UNSOUND_ROW: &str = "a row names a member twice, or one that is not listed";

fn is_sound(row: &[MemberId], members: usize) -> bool {
    row.iter().all(|&member| usize::from(member) < members) && !has_duplicate(row)
}

pub fn decode_endpoints(bytes: &[u8]) -> Result<Endpoints, Error> {
    let (endpoints, _, rest): (Endpoints, _, _) = open(ENDPOINTS, bytes)?;
    require(rest.is_empty(), "other data follows it")?;
    require(
        endpoints.members.is_sorted_by(|a, b| a.name < b.name),
        "its members are not sorted",
    )?;
    let mut times = endpoints
        .members
        .iter()
        .filter_map(|member| member.down_since)
        .chain(endpoints.rolling_since);
    require(
        times.all(|time| TIMES.contains(&time)),
        "a time is out of range",
    )?;
    Ok(endpoints)
}

pub fn encode_block(kind: u8, header: &impl Serialize, body: &[u8]) -> Vec<u8> {
    let json = serde_json::to_vec(header).expect("stored types have only string keys");
    let mut deflater = DeflateEncoder::new(Vec::new(), Compression::fast());
    let header = deflater
        .write_all(&json)
        .and_then(|()| deflater.finish())
        .expect("a Vec takes any write");
    let lengths = [header.len(), body.len()]
        .map(|length| (length as u32).to_le_bytes())
        .concat();
    let mut bytes = [
        MAGIC.as_slice(),
        &[kind],
        &FORMAT.to_le_bytes(),
        &lengths,
        &header,
        body,
    ]
    .concat();
    bytes.extend(xxh3_64(&bytes).to_le_bytes());
    bytes
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Error> {
    let (taken, rest) = bytes.split_first_chunk().ok_or(Error::Truncated)?;
    *bytes = rest;
    Ok(*taken)
}

fn open<T: DeserializeOwned>(kind: u8, bytes: &[u8]) -> Result<(T, &[u8], &[u8]), Error> {
    if !bytes
        .iter()
        .zip(MAGIC.iter().chain(&[kind]))
        .all(|(found, wanted)| found == wanted)
    {
        return Err(Error::Foreign);
    }
    let mut rest = bytes;
    take::<8>(&mut rest)?;
    match u16::from_le_bytes(take(&mut rest)?) {
        FORMAT => {}
        0 => return Err(Error::Foreign),
        newer => return Err(Error::Newer(newer)),
    }
    let header_length = u32::from_le_bytes(take(&mut rest)?) as usize;
    let body_length = u32::from_le_bytes(take(&mut rest)?) as usize;
    let header = rest.split_off(..header_length).ok_or(Error::Truncated)?;
    let body = rest.split_off(..body_length).ok_or(Error::Truncated)?;
    let sealed = &bytes[..bytes.len() - rest.len()];
    if u64::from_le_bytes(take(&mut rest)?) != xxh3_64(sealed) {
        return Err(Error::Checksum);
    }
    let mut json = Vec::new();
    let inflated = DeflateDecoder::new(header)
        .take(MAX_HEADER_BYTES)
        .read_to_end(&mut json);
    inflated.map_err(|error| Error::Malformed(error.to_string()))?;
    let header =
        serde_json::from_slice(&json).map_err(|error| Error::Malformed(error.to_string()))?;
    Ok((header, body, rest))
}

/// A cell holds a member's index plus one, or 0 where a row is short.
fn cell_bits(members: usize) -> u32 {
    (members.max(1)).ilog2() + 1
}

fn pack(table: &Table, members: usize) -> Vec<u8> {
    let bits = cell_bits(members);
    let width = table.rows().map(<[MemberId]>::len).max().unwrap_or(0);
    let mut bytes = Vec::with_capacity(16 + table.partitions() * width * bits as usize / 8);
    bytes.extend((table.partitions() as u32).to_le_bytes());
    bytes.push(width as u8);
    let (mut pending, mut filled) = (0_u64, 0);
    for row in table.rows() {
        for at in 0..width {
            pending |= row.get(at).map_or(0, |&member| u64::from(member) + 1) << filled;
            filled += bits;
            if filled >= 32 {
                bytes.extend((pending as u32).to_le_bytes());
                pending >>= 32;
                filled -= 32;
            }
        }
    }
    bytes.extend(&pending.to_le_bytes()[..filled.div_ceil(8) as usize]);
    bytes
}

fn unpack(mut bytes: &[u8], members: usize) -> Result<Table, Error> {
    let partitions = u32::from_le_bytes(take(&mut bytes)?) as usize;
    let width = usize::from(take::<1>(&mut bytes)?[0]);
    require(
        (1..=MAX_PARTITIONS).contains(&partitions) && width <= MAX_REPLICAS,
        "the table's size is out of range",
    )?;
    let bits = cell_bits(members) as usize;
    require(
        bytes.len() == (partitions * width * bits).div_ceil(8),
        "the table's length is wrong",
    )?;
    // Padded, so that every cell can be read as one whole word.
    let padded = [bytes, &[0; 4]].concat();
    let cell = |at: usize| {
        let word = padded[at * bits / 8..]
            .first_chunk()
            .map_or(0, |word| u32::from_le_bytes(*word));
        (((word >> (at * bits % 8)) & ((1 << bits) - 1)) as MemberId).wrapping_sub(1)
    };
    let table = Table::from_cells(
        partitions,
        width,
        (0..partitions * width).map(cell).collect(),
    );
    require(table.rows().all(|row| is_sound(row, members)), UNSOUND_ROW)?;
    Ok(table)
}
