//! Counts callers' requests by partition, for a ring that has `load`. Counting takes no lock.

use crate::ring::Layout;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

/// The most that the workers' own arrays may take together. It is what one array takes for the
/// largest table, so that setting `load` cannot use up a sidecar's memory.
const MAX_BYTES: usize = 16 << 20;
/// Unused counters after each array, so that two workers never write to one pair of cache lines.
const PADDING: usize = 128 / size_of::<PartitionCounter>();

/// It lasts through every version of a table that has the same id and partitions.
pub struct RequestCounters {
    pub started_at: Instant,
    ring_id: String,
    partitions: usize,
    sharing: Sharing,
    /// The arrays, one after another, each with its padding.
    counters: Box<[PartitionCounter]>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Sharing {
    ArrayForEachWorker,
    OneArray,
}

#[derive(Default)]
struct PartitionCounter {
    reads: AtomicU64,
    writes: AtomicU64,
}

impl RequestCounters {
    /// The counters for a table: none without `load`, and the `previous` ones if they still fit.
    pub fn for_layout(
        layout: &Layout,
        previous: Option<&Arc<Self>>,
        workers: usize,
    ) -> Option<Arc<Self>> {
        layout.load.as_ref()?;
        let partitions = layout.table.partitions();
        match previous {
            Some(kept) if kept.ring_id == layout.id && kept.partitions == partitions => {
                Some(kept.clone())
            }
            _ => Some(Arc::new(Self::new(&layout.id, partitions, workers))),
        }
    }

    fn new(ring_id: &str, partitions: usize, workers: usize) -> Self {
        let fits = workers * partitions * size_of::<PartitionCounter>() <= MAX_BYTES;
        let (sharing, arrays) = if fits {
            (Sharing::ArrayForEachWorker, workers)
        } else {
            (Sharing::OneArray, 1)
        };
        let counters = std::iter::repeat_with(PartitionCounter::default);
        Self {
            started_at: Instant::now(),
            ring_id: ring_id.to_owned(),
            partitions,
            sharing,
            counters: counters.take(arrays * (partitions + PADDING)).collect(),
        }
    }

    /// Only the thread of that `worker` may call it.
    pub fn count_read(&self, worker: usize, partition: usize) {
        self.increment(&self.counter(worker, partition).reads);
    }

    pub fn count_write(&self, worker: usize, partition: usize) {
        self.increment(&self.counter(worker, partition).writes);
    }

    pub fn partitions(&self) -> usize {
        self.partitions
    }

    /// The reads of all workers, by partition.
    pub fn reads(&self) -> impl Iterator<Item = u64> {
        self.totals(|counter| &counter.reads)
    }

    pub fn writes(&self) -> impl Iterator<Item = u64> {
        self.totals(|counter| &counter.writes)
    }

    fn totals(&self, kind: fn(&PartitionCounter) -> &AtomicU64) -> impl Iterator<Item = u64> {
        (0..self.partitions).map(move |partition| {
            let arrays = self.counters.chunks(self.partitions + PADDING);
            arrays
                .map(|array| kind(&array[partition]).load(Relaxed))
                .sum()
        })
    }

    fn counter(&self, worker: usize, partition: usize) -> &PartitionCounter {
        let array = match self.sharing {
            Sharing::ArrayForEachWorker => worker,
            Sharing::OneArray => 0,
        };
        &self.counters[array * (self.partitions + PADDING) + partition]
    }

    fn increment(&self, count: &AtomicU64) {
        match self.sharing {
            // With a single writer this loses nothing, and it is cheaper than an atomic addition.
            Sharing::ArrayForEachWorker => count.store(count.load(Relaxed) + 1, Relaxed),
            Sharing::OneArray => {
                count.fetch_add(1, Relaxed);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ring::MAX_PARTITIONS;

    #[test]
    fn workers_that_count_one_partition_at_once_lose_nothing_in_a_table_of_any_size() {
        const WORKERS: usize = 4;
        const REQUESTS: u64 = 500_000;
        for (partitions, sharing) in [
            (1, Sharing::ArrayForEachWorker),
            (MAX_PARTITIONS, Sharing::OneArray),
        ] {
            let counters = &RequestCounters::new("id", partitions, WORKERS);
            assert_eq!(counters.sharing, sharing);
            let last = partitions - 1;
            std::thread::scope(|scope| {
                for worker in 0..WORKERS {
                    scope.spawn(move || {
                        for _ in 0..REQUESTS {
                            counters.count_read(worker, last);
                        }
                        counters.count_write(worker, last);
                    });
                }
            });

            assert_eq!(counters.reads().last(), Some(WORKERS as u64 * REQUESTS));
            assert_eq!(counters.writes().last(), Some(WORKERS as u64));
        }
    }
}
