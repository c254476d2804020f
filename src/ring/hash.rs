//! Maps keys to partitions. The mapping is the same in every release.

/// A key's position in the key space.
pub fn key_hash(key: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(key)
}

/// The partition that a hash falls in. It multiplies instead of taking a remainder, so that a
/// partition splits into neighbours when the count of partitions is multiplied.
pub fn partition_of(hash: u64, partitions: usize) -> usize {
    ((u128::from(hash) * partitions as u128) >> 64) as usize
}

/// Hashes a name and a number together. The number is not used as xxh3's seed, because short names
/// would then collide.
pub fn pair_hash(name: &str, number: u64) -> u64 {
    let name_hash = key_hash(name.as_bytes());
    let pair = [name_hash.to_le_bytes(), number.to_le_bytes()];
    key_hash(pair.as_flattened())
}
