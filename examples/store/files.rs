//! One file a partition, with one JSON record a line. Nothing is overwritten, so a copy cannot undo a newer write.

use serde::{Deserialize, Serialize};
use std::io::{self, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{collections::HashMap, fs, path::PathBuf};

#[derive(Serialize, Deserialize)]
pub struct Record {
    pub key: Vec<u8>,
    pub stamp: u64,
    /// `None` for a delete.
    pub value: Option<Vec<u8>>,
}

pub struct Files {
    folder: PathBuf,
    /// The highest ring version under which each partition has been written. It is also the lock on the files.
    written_under: Mutex<HashMap<u64, u64>>,
}

/// A line that a crash cut short was never acknowledged.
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

    pub fn append(&self, partition: u64, version: u64, records: &[Record]) -> io::Result<()> {
        let mut lines = Vec::new();
        for record in records {
            lines.push(b'\n');
            serde_json::to_writer(&mut lines, record)?;
        }
        let mut written_under = self.lock();
        written_under
            .entry(partition)
            .and_modify(|highest| *highest = version.max(*highest))
            .or_insert(version);
        let mut file = fs::File::options()
            .append(true)
            .create(true)
            .open(self.path(partition))?;
        file.write_all(&lines)?;
        drop(written_under);
        file.sync_data()
    }

    pub fn export(&self, partition: u64) -> io::Result<Vec<u8>> {
        let _lock = self.lock();
        fs::read(self.path(partition)).or_else(|error| {
            if error.kind() == io::ErrorKind::NotFound {
                Ok(Vec::new())
            } else {
                Err(error)
            }
        })
    }

    pub fn read(&self, partition: u64, key: &[u8]) -> io::Result<Option<Record>> {
        Ok(parse(&self.export(partition)?)
            .filter(|record| record.key == key)
            .max_by_key(|record| record.stamp))
    }

    /// Deletes a partition that `version` has released, unless a later version has given it back meanwhile.
    pub fn release(&self, partition: u64, version: u64) {
        let written_under = self.lock();
        if written_under
            .get(&partition)
            .is_none_or(|&highest| highest <= version)
        {
            let _ = fs::remove_file(self.path(partition));
        }
    }
}
