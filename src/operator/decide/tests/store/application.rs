//! The model's application. It keeps the highest stamp for each key, and copies partitions.

use std::collections::BTreeMap;

pub const PARTITIONS: usize = 3;

/// Its partition is its remainder by `PARTITIONS`.
pub type Key = usize;

#[derive(Clone, Default)]
pub struct Volume {
    partitions: [Partition; PARTITIONS],
}

#[derive(Clone, Default)]
struct Partition {
    stamps: BTreeMap<Key, u64>,
    /// The highest version under which it was written or copied.
    version: u64,
}

impl Volume {
    /// 0 for a key that it does not have.
    pub fn stamp(&self, key: Key) -> u64 {
        let stamps = &self.partitions[key % PARTITIONS].stamps;
        stamps.get(&key).copied().unwrap_or(0)
    }

    pub fn put(&mut self, key: Key, stamp: u64, version: u64) {
        let partition = &mut self.partitions[key % PARTITIONS];
        let kept = partition.stamps.entry(key).or_default();
        *kept = stamp.max(*kept);
        partition.version = version.max(partition.version);
    }

    pub fn records(&self, partition: usize) -> Vec<(Key, u64)> {
        let stamps = self.partitions[partition].stamps.iter();
        stamps.map(|(&key, &stamp)| (key, stamp)).collect()
    }

    /// `version` is that of the ring whose `mayDrop` lists the partition.
    pub fn drop_unless_newer(&mut self, partition: usize, version: u64) {
        let partition = &mut self.partitions[partition];
        if partition.version <= version {
            partition.stamps.clear();
        }
    }
}
