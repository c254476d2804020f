//! The table as bytes: its size, and then its cells, in as few bits as the members need.
//!
//! A cell holds a member's index plus one, or 0 where a row is short.

use super::block::take;
use super::error::{Error, require};
use crate::ring::table::{MAX_PARTITIONS, MAX_REPLICAS, MemberId, Table};

fn bits_per_cell(member_count: usize) -> usize {
    member_count.max(1).ilog2() as usize + 1
}

pub fn pack(table: &Table, member_count: usize) -> Vec<u8> {
    let cell_bits = bits_per_cell(member_count);
    let width = table.rows().map(<[MemberId]>::len).max().unwrap_or(0);

    let mut bytes = Vec::with_capacity(16 + table.partitions() * width * cell_bits / 8);
    bytes.extend((table.partitions() as u32).to_le_bytes());
    bytes.push(width as u8);

    // Cells gather from the lowest bit up, and are written out 32 bits at a time.
    let mut pending = 0_u64;
    let mut pending_bits = 0;
    for row in table.rows() {
        for column in 0..width {
            let cell = row.get(column).map_or(0, |&member| u64::from(member) + 1);
            pending |= cell << pending_bits;
            pending_bits += cell_bits;
            if pending_bits >= 32 {
                bytes.extend((pending as u32).to_le_bytes());
                pending >>= 32;
                pending_bits -= 32;
            }
        }
    }
    bytes.extend(&pending.to_le_bytes()[..pending_bits.div_ceil(8)]);
    bytes
}

/// Checks the table's size, but not which members its rows name.
pub fn unpack(mut bytes: &[u8], member_count: usize) -> Result<Table, Error> {
    let partitions = u32::from_le_bytes(take(&mut bytes)?) as usize;
    let width = usize::from(u8::from_le_bytes(take(&mut bytes)?));
    let is_in_range = (1..=MAX_PARTITIONS).contains(&partitions) && width <= MAX_REPLICAS;
    require(is_in_range, "the table's size is out of range")?;

    let cell_bits = bits_per_cell(member_count);
    let cell_count = partitions * width;
    let length = (cell_count * cell_bits).div_ceil(8);
    require(bytes.len() == length, "the table's length is wrong")?;

    // The padding lets every cell be read as one whole word.
    let padded = [bytes, &[0; 4]].concat();
    let cells = (0..cell_count)
        .map(|index| read_cell(&padded, index, cell_bits))
        .collect();
    Ok(Table::from_cells(partitions, width, cells))
}

#[inline]
fn read_cell(padded: &[u8], index: usize, cell_bits: usize) -> MemberId {
    let first_bit = index * cell_bits;
    let word_bytes = padded[first_bit / 8..].first_chunk();
    let word = word_bytes.map_or(0, |bytes| u32::from_le_bytes(*bytes));

    let mask = (1 << cell_bits) - 1;
    let cell = (word >> (first_bit % 8)) & mask;
    // 0 wraps around to `VACANT`.
    (cell as MemberId).wrapping_sub(1)
}
