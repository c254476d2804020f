//! The data on disk: one file for each partition, with one JSON record on each line. Nothing is
//! overwritten, so a copy cannot undo a newer write.

use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// One write. Of a key's records, the one with the highest stamp counts.
#[derive(Serialize, Deserialize)]
pub struct Record {
    pub key: Vec<u8>,
    pub stamp: u64,
    /// `None` for a delete.
    pub value: Option<Vec<u8>>,
}

pub struct Files {
    folder: PathBuf,
    /// The highest ring version under which each partition has been written. Its mutex is also the
    /// lock on the files.
    written_under: Mutex<HashMap<u64, u64>>,
}

/// Skips a line that a crash cut short: that write was never acknowledged.
pub fn parse(lines: &[u8]) -> impl Iterator<Item = Record> {
    lines
        .split(|&byte| byte == b'\n')
        .filter_map(|line| serde_json::from_slice(line).ok())
}

impl Files {
    pub fn open(folder: PathBuf) -> io::Result<Self> {
        fs::create_dir_all(&folder)?;
        Ok(Self {
            folder,
            written_under: Mutex::default(),
        })
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<u64, u64>> {
        self.written_under
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn path(&self, partition: u64) -> PathBuf {
        self.folder.join(format!("{partition}.jsonl"))
    }

    /// Adds records that were routed or copied under `version`, and returns once they are on disk.
    pub fn append(&self, partition: u64, version: u64, records: &[Record]) -> io::Result<()> {
        let mut lines = Vec::new();
        for record in records {
            // The newline comes first, to end any line that a crash cut short.
            lines.push(b'\n');
            serde_json::to_writer(&mut lines, record)?;
        }

        let mut written_under = self.lock();
        let highest = written_under.entry(partition).or_default();
        *highest = version.max(*highest);
        let mut file = fs::File::options()
            .append(true)
            .create(true)
            .open(self.path(partition))?;
        file.write_all(&lines)?;
        drop(written_under);

        file.sync_data()
    }

    /// All of a partition's lines.
    pub fn export(&self, partition: u64) -> io::Result<Vec<u8>> {
        let _lock = self.lock();
        match fs::read(self.path(partition)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            result => result,
        }
    }

    /// A key's newest record.
    pub fn read(&self, partition: u64, key: &[u8]) -> io::Result<Option<Record>> {
        let lines = self.export(partition)?;
        let records = parse(&lines).filter(|record| record.key == key);
        Ok(records.max_by_key(|record| record.stamp))
    }

    /// Deletes a partition that `version` has released, unless a later version has given it back
    /// meanwhile.
    pub fn release(&self, partition: u64, version: u64) {
        let written_under = self.lock();
        let highest = written_under.get(&partition).copied().unwrap_or(0);
        if highest <= version {
            let _ = fs::remove_file(self.path(partition));
        }
    }
}
