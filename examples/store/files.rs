//! The data on disk: one file for each partition, with one JSON record on each line. Nothing is
//! overwritten, so a copy cannot undo a newer write.

use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// One write. Of a key's records, the greatest counts: the fields' order makes that the one with
/// the highest stamp, and breaks a tie by value, so that all replicas choose alike.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Record {
    pub key: Vec<u8>,
    pub stamp: u64,
    /// `None` for a delete.
    pub value: Option<Vec<u8>>,
}

pub struct Files {
    folder: PathBuf,
    /// The highest ring version under which each partition has been written or copied. Its mutex is
    /// also the lock on the files.
    written_under: Mutex<HashMap<u64, u64>>,
}

type Lock<'a> = MutexGuard<'a, HashMap<u64, u64>>;

impl Files {
    pub fn open(folder: PathBuf) -> io::Result<Self> {
        fs::create_dir_all(&folder)?;
        Ok(Self {
            folder,
            written_under: Mutex::default(),
        })
    }

    fn lock(&self) -> Lock<'_> {
        self.written_under
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn path(&self, partition: u64) -> PathBuf {
        self.folder.join(format!("{partition}.jsonl"))
    }

    /// Adds a write that was routed under `version`.
    pub fn write(&self, partition: u64, version: u64, record: &Record) -> io::Result<()> {
        self.append(self.lock(), partition, version, [record])
    }

    /// Adds a write only if its key has no value, and returns whether it did.
    pub fn create(&self, partition: u64, version: u64, record: &Record) -> io::Result<bool> {
        let lock = self.lock();
        if let Some(current) = newest(&self.lines(partition)?).get(&record.key) {
            // Behind a delete with a higher stamp, the write would be acknowledged and never seen.
            if current.value.is_some() || record.stamp <= current.stamp {
                return Ok(false);
            }
        }
        self.append(lock, partition, version, [record])?;
        Ok(true)
    }

    /// Adds what is news in another member's lines, which were copied under `version`.
    pub fn merge(&self, partition: u64, version: u64, lines: &[u8]) -> io::Result<()> {
        let theirs = newest(lines);
        let lock = self.lock();
        let ours = newest(&self.lines(partition)?);
        let news = theirs
            .values()
            .filter(|&record| Some(record) > ours.get(&record.key));
        self.append(lock, partition, version, news)
    }

    /// All of a partition's lines.
    pub fn export(&self, partition: u64) -> io::Result<Vec<u8>> {
        let _lock = self.lock();
        self.lines(partition)
    }

    /// A key's newest record.
    pub fn read(&self, partition: u64, key: &[u8]) -> io::Result<Option<Record>> {
        let lines = self.export(partition)?;
        Ok(newest(&lines).remove(key))
    }

    /// Deletes a partition that `version` has released, unless a later version has given it back
    /// meanwhile.
    pub fn release(&self, partition: u64, version: u64) {
        let mut written_under = self.lock();
        let highest = written_under.get(&partition).copied().unwrap_or(0);
        if highest <= version {
            written_under.remove(&partition);
            let _ = fs::remove_file(self.path(partition));
        }
    }

    fn lines(&self, partition: u64) -> io::Result<Vec<u8>> {
        match fs::read(self.path(partition)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            result => result,
        }
    }

    /// Returns once the records are on disk. It lets go of the lock before it waits for that.
    fn append<'a>(
        &self,
        mut written_under: Lock<'_>,
        partition: u64,
        version: u64,
        records: impl IntoIterator<Item = &'a Record>,
    ) -> io::Result<()> {
        let mut lines = Vec::new();
        for record in records {
            // The newline comes first, to end any line that a crash cut short.
            lines.push(b'\n');
            serde_json::to_writer(&mut lines, record)?;
        }

        let mut file = fs::File::options()
            .append(true)
            .create(true)
            .open(self.path(partition))?;
        // The file may be new, and its name is on disk only once the folder is.
        if !written_under.contains_key(&partition) {
            fs::File::open(&self.folder)?.sync_all()?;
        }
        let highest = written_under.entry(partition).or_default();
        *highest = version.max(*highest);
        file.write_all(&lines)?;
        drop(written_under);

        file.sync_data()
    }
}

/// Each key's newest record. A line that a crash cut short is skipped: it was never acknowledged.
fn newest(lines: &[u8]) -> HashMap<Vec<u8>, Record> {
    let mut records: Vec<Record> = lines
        .split(|&byte| byte == b'\n')
        .filter_map(|line| serde_json::from_slice(line).ok())
        .collect();
    records.sort();
    let keyed = |record: Record| (record.key.clone(), record);
    records.into_iter().map(keyed).collect()
}
