//! What must hold. A partition is excused from when the status says that it may lack writes, until
//! that is accepted.

use super::application::{Key, PARTITIONS, Volume};
use crate::ring::Ring;
use crate::ring::routing::Write;
use std::collections::BTreeSet;

#[derive(Debug)]
#[expect(dead_code, reason = "the fields are for the failure's message")]
pub enum Violation {
    /// Fewer of its partition's members have an acknowledged write than `write` promises.
    HeldByTooFew {
        key: Key,
        version: u64,
    },
    /// No volume has it, though none was lost. Not even the status excuses this.
    Erased {
        key: Key,
    },
    /// A replica lacks it at the end, though nothing failed.
    MissedByAReplica {
        key: Key,
    },
    StaleRead {
        key: Key,
    },
    RefusedButApplied {
        write: usize,
    },
    CreatedTwice {
        key: Key,
    },
    NeverSettled,
}

#[derive(Debug, Default)]
pub struct Totals {
    pub checked_writes: u64,
    pub writes_at_risk: u64,
    pub checked_reads: u64,
}

impl Totals {
    pub fn add(&mut self, other: &Self) {
        self.checked_writes += other.checked_writes;
        self.writes_at_risk += other.writes_at_risk;
        self.checked_reads += other.checked_reads;
    }
}

#[derive(Default)]
pub struct Audit {
    /// The first that was found.
    pub violation: Option<Violation>,
    pub is_at_risk: [bool; PARTITIONS],
    /// The status cannot know of that until the pod is annotated.
    pub has_lost_a_volume: bool,
    acknowledged: Vec<(Key, u64)>,
    /// Those acknowledged under a `write` other than `Primary`, which quorum reads must see.
    replicated: Vec<(Key, u64)>,
    applied: BTreeSet<usize>,
    refused: BTreeSet<usize>,
    created: BTreeSet<Key>,
    /// Replicas tested a precondition on these, so each may have chosen another write.
    contested: BTreeSet<Key>,
    stale_reads: Vec<Key>,
    created_twice: Vec<Key>,
    reads: Vec<Key>,
    /// The acknowledged writes whose possible loss has been accepted.
    given_up: usize,
}

impl Audit {
    pub fn record_acknowledged(&mut self, key: Key, stamp: u64, write: Write) {
        self.acknowledged.push((key, stamp));
        if write != Write::Primary {
            self.replicated.push((key, stamp));
        }
    }

    pub fn record_created(&mut self, key: Key) {
        if !self.created.insert(key) {
            self.created_twice.push(key);
        }
    }

    pub fn record_contested(&mut self, key: Key) {
        self.contested.insert(key);
    }

    pub fn record_applied(&mut self, write: usize) {
        self.applied.insert(write);
    }

    pub fn record_refused(&mut self, write: usize) {
        self.refused.insert(write);
    }

    /// The key of the last acknowledged write, or of the one that is `back` before it.
    pub fn recent_key(&self, back: usize) -> Option<Key> {
        let (key, _) = self.acknowledged.iter().nth_back(back)?;
        Some(*key)
    }

    pub fn stamp_to_expect(&self, key: Key) -> u64 {
        let of_key = self.replicated.iter().filter(|write| write.0 == key);
        of_key.map(|write| write.1).max().unwrap_or(0)
    }

    pub fn record_read(&mut self, key: Key, stamp: u64, expected_stamp: u64) {
        if expected_stamp > 0 {
            self.reads.push(key);
        }
        if stamp < expected_stamp {
            self.stale_reads.push(key);
        }
    }

    pub fn forget_partitions_at_risk(&mut self) {
        let is_at_risk = std::mem::take(&mut self.is_at_risk);
        let is_kept = |key: &Key| !is_at_risk[key % PARTITIONS];
        let count_before = self.acknowledged.len();
        self.acknowledged.retain(|(key, _)| is_kept(key));
        self.given_up += count_before - self.acknowledged.len();

        self.replicated.retain(|(key, _)| is_kept(key));
        self.created.retain(is_kept);
        self.created_twice.retain(is_kept);
        self.stale_reads.retain(is_kept);
        self.reads.retain(is_kept);
    }

    /// `row_volumes` gives those of a partition's members, primary first.
    pub fn check_holders<'a>(
        &mut self,
        ring: &Ring,
        row_volumes: impl Fn(usize) -> Vec<&'a Volume>,
    ) {
        for (key, stamp) in self.writes_not_at_risk() {
            let write = ring.write_of(key % PARTITIONS);
            let mut volumes = row_volumes(key % PARTITIONS);
            let needed = write.needed(volumes.len());
            if write == Write::Primary {
                volumes.truncate(1);
            }
            if volumes.iter().filter(|one| one.stamp(key) >= stamp).count() < needed {
                let version = ring.version();
                self.report(Violation::HeldByTooFew { key, version });
            }
        }
    }

    pub fn check_no_replica_missed<'a>(&mut self, row_volumes: impl Fn(usize) -> Vec<&'a Volume>) {
        for (key, stamp) in self.writes_not_at_risk() {
            let volumes = row_volumes(key % PARTITIONS);
            let is_missed = volumes.iter().any(|volume| volume.stamp(key) < stamp);
            if is_missed && !self.contested.contains(&key) {
                self.report(Violation::MissedByAReplica { key });
            }
        }
    }

    pub fn finish(mut self, volumes: &[&Volume]) -> Result<Totals, Violation> {
        let is_erased = |&&(key, stamp): &&(Key, u64)| {
            !self.has_lost_a_volume && volumes.iter().all(|volume| volume.stamp(key) < stamp)
        };
        if let Some(&(key, _)) = self.acknowledged.iter().find(is_erased) {
            self.report(Violation::Erased { key });
        }
        if let Some(&write) = self.refused.intersection(&self.applied).next() {
            self.report(Violation::RefusedButApplied { write });
        }
        // An old table may be read from before any operator has seen it.
        if let Some(&key) = self.stale_reads.iter().find(|&&key| self.is_checked(key)) {
            self.report(Violation::StaleRead { key });
        }
        if let Some(&key) = self.created_twice.iter().find(|&&key| self.is_checked(key)) {
            self.report(Violation::CreatedTwice { key });
        }

        let checked_writes = self.writes_not_at_risk().len();
        let checked_reads = self.reads.iter().filter(|&&key| self.is_checked(key));
        let totals = Totals {
            checked_writes: checked_writes as u64,
            writes_at_risk: (self.given_up + self.acknowledged.len() - checked_writes) as u64,
            checked_reads: checked_reads.count() as u64,
        };
        self.violation.map_or(Ok(totals), Err)
    }

    pub fn report(&mut self, violation: Violation) {
        self.violation.get_or_insert(violation);
    }

    fn writes_not_at_risk(&self) -> Vec<(Key, u64)> {
        let writes = self.acknowledged.iter().copied();
        writes.filter(|&(key, _)| self.is_checked(key)).collect()
    }

    fn is_checked(&self, key: Key) -> bool {
        !self.is_at_risk[key % PARTITIONS]
    }
}
