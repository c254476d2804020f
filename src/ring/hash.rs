//! Keys into partitions. This mapping is the same in every release.

/// A key's place in the key space.
pub fn key_hash(key: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(key)
}

/// The partition that holds a place. Multiplying, unlike a remainder, lets a partition split in place.
pub fn partition_of(hash: u64, partitions: usize) -> usize {
    ((u128::from(hash) * partitions as u128) >> 64) as usize
}

/// A place for a name and a number together. As xxh3's seed, the number would collide among short names.
pub fn pair_hash(name: &str, number: u64) -> u64 {
    key_hash(
        [key_hash(name.as_bytes()), number]
            .map(u64::to_le_bytes)
            .as_flattened(),
    )
}
