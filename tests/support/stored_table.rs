//! Reads a stored table as the docs describe it, with none of the product's code, and checks a
//! history of tables against the limits on moves.

use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;
use serde_json::Value;
use std::collections::BTreeSet;
use xxhash_rust::xxh3::xxh3_64;

pub const TABLE_BLOCK: u8 = b'T';
pub const ENDPOINTS_BLOCK: u8 = b'E';
pub const OWNERS_BLOCK: u8 = b'O';

/// One block of a ring file.
pub struct Block<'a> {
    pub header: Value,
    pub body: &'a [u8],
}

impl<'a> Block<'a> {
    /// `None` unless `bytes` begin with an undamaged block of this kind, in format 1.
    pub fn read(bytes: &'a [u8], kind: u8) -> Option<Self> {
        Self::read_format(bytes, kind, 1)
    }

    pub fn read_format(bytes: &'a [u8], kind: u8, format: u8) -> Option<Self> {
        const HEADER_START: usize = 18;
        let magic = [b"RINGWAY".as_slice(), &[kind, format, 0]].concat();
        if !bytes.starts_with(&magic) {
            return None;
        }

        let body_start = HEADER_START + read_u32(bytes, 10)?;
        let body_end = body_start + read_u32(bytes, 14)?;
        let checksum = bytes.get(body_end..body_end + 8)?;
        if checksum != xxh3_64(&bytes[..body_end]).to_le_bytes() {
            return None;
        }

        let header = DeflateDecoder::new(&bytes[HEADER_START..body_start]);
        Some(Self {
            header: serde_json::from_reader(header).ok()?,
            body: &bytes[body_start..body_end],
        })
    }

    pub fn to_bytes(&self, kind: u8) -> Vec<u8> {
        self.to_format(kind, 1)
    }

    pub fn to_format(&self, kind: u8, format: u8) -> Vec<u8> {
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::default());
        serde_json::to_writer(&mut encoder, &self.header).unwrap();
        let header = encoder.finish().unwrap();

        let mut bytes = [b"RINGWAY".as_slice(), &[kind, format, 0]].concat();
        bytes.extend((header.len() as u32).to_le_bytes());
        bytes.extend((self.body.len() as u32).to_le_bytes());
        bytes.extend(header);
        bytes.extend(self.body);
        bytes.extend(xxh3_64(&bytes).to_le_bytes());
        bytes
    }
}

fn read_u32(bytes: &[u8], offset: usize) -> Option<usize> {
    let field = bytes.get(offset..offset + 4)?;
    Some(u32::from_le_bytes(field.try_into().unwrap()) as usize)
}

/// Reads one of the numbers in `packed`, which have `width` bits each, lowest bit first.
fn read_packed(packed: &[u8], width: usize, index: usize) -> usize {
    let bit = |offset: usize| usize::from(packed[offset / 8] >> (offset % 8) & 1);
    (0..width)
        .map(|place| bit(index * width + place) << place)
        .sum()
}

#[derive(Clone, PartialEq)]
pub struct StoredTable {
    pub header: Value,
    pub version: u64,
    /// The names of each partition's members, primary first.
    pub rows: Vec<Vec<String>>,
}

impl StoredTable {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let Block { header, body } = Block::read(bytes, TABLE_BLOCK)?;
        let members = header["members"].as_array()?;
        let partitions = read_u32(body, 0)?;
        let row_length = usize::from(body[4]);
        let cell_width = members.len().max(1).ilog2() as usize + 1;

        // A cell is 0 if it is empty, and otherwise a member's index plus 1.
        let name_in_cell = |cell: usize| {
            let index = read_packed(&body[5..], cell_width, cell).checked_sub(1)?;
            Some(members[index]["name"].as_str().unwrap().to_owned())
        };
        let row = |partition: usize| {
            let cells = partition * row_length..(partition + 1) * row_length;
            cells.filter_map(name_in_cell).collect()
        };
        Some(Self {
            version: header["version"].as_u64()?,
            rows: (0..partitions).map(row).collect(),
            header,
        })
    }

    /// How many replicas a member holds.
    pub fn replicas_of(&self, member: &str) -> usize {
        let names = self.rows.iter().flatten();
        names.filter(|name| *name == member).count()
    }

    /// The partition of each replica that is at a new member, numbered as in the larger table.
    fn moves_since(&self, before: &Self) -> Vec<usize> {
        let partitions = self.rows.len().max(before.rows.len());
        let mut moved = Vec::new();
        for partition in 0..partitions {
            let old_row = &before.rows[partition * before.rows.len() / partitions];
            let new_row = &self.rows[partition * self.rows.len() / partitions];
            let newcomers = new_row.iter().filter(|name| !old_row.contains(name));
            moved.extend(newcomers.map(|_| partition));
        }
        moved
    }
}

pub fn count_moves(history: &[StoredTable]) -> usize {
    let moves = |pair: &[StoredTable]| pair[1].moves_since(&pair[0]).len();
    history.windows(2).map(moves).sum()
}

/// A version that moved replicas.
struct Step {
    time_millis: i64,
    partitions: usize,
    moved: Vec<usize>,
}

impl Step {
    /// The partition of each move, as a table of another size numbers them.
    fn moves_in_table_of(&self, partitions: usize) -> Vec<usize> {
        let renumber = |partition: &usize| {
            let first = partition * partitions / self.partitions;
            let end = ((partition + 1) * partitions).div_ceil(self.partitions);
            first..end
        };
        let mut moved: Vec<usize> = self.moved.iter().flat_map(renumber).collect();
        // After a merge, a partition has spent what its busiest part has.
        if self.partitions > partitions {
            moved.dedup();
        }
        moved
    }
}

fn steps(history: &[StoredTable]) -> Vec<Step> {
    let mut steps = Vec::new();
    for (before, after) in history.iter().zip(&history[1..]) {
        assert_eq!(
            after.version,
            before.version + 1,
            "each version is published once, in order"
        );
        let moved = after.moves_since(before);
        if moved.is_empty() {
            continue;
        }
        assert_eq!(before.rows.len(), after.rows.len(), "a resize moved keys");
        let entry = after.header["history"].as_array().unwrap().last().unwrap();
        steps.push(Step {
            time_millis: entry["at"].as_i64().unwrap(),
            partitions: after.rows.len(),
            moved,
        });
    }
    steps
}

/// Checks that in any interval each partition moved at most once, and at most
/// `max_moves(partitions)` moved in all. The history must have no repairs.
///
/// Returns how many versions moved anything.
pub fn assert_paced(
    history: &[StoredTable],
    interval_millis: i64,
    max_moves: impl Fn(usize) -> usize,
) -> usize {
    let steps = steps(history);
    for (index, last) in steps.iter().enumerate() {
        let moved: Vec<usize> = steps[..=index]
            .iter()
            .filter(|step| step.time_millis + interval_millis > last.time_millis)
            .flat_map(|step| step.moves_in_table_of(last.partitions))
            .collect();
        let moves = moved.len();
        let distinct = BTreeSet::from_iter(moved).len();
        assert_eq!(moves, distinct, "a partition moved twice in one interval");
        assert!(
            moves <= max_moves(last.partitions),
            "{moves} moves in one interval"
        );
    }
    steps.len()
}
