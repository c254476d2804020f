//! Keys into partitions. This mapping is the same in every release.

/// A key's place in the key space.
pub fn key_hash(key: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(key)
}

/// The partition that holds a place. Multiplying, unlike a remainder, lets a partition split in place.
pub fn partition_of(hash: u64, partitions: usize) -> usize {
    ((u128::from(hash) * partitions as u128) >> 64) as usize
}
