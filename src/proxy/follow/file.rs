//! Follows a ring file, or a folder where a Ring's ConfigMaps are mounted.

use super::file_changes::FileChanges;
use super::updater::RingUpdater;
use crate::ring::{Ring, file};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// What changes when a file is written or replaced.
#[derive(PartialEq)]
struct Fingerprint {
    inode: u64,
    length: u64,
    changed_seconds: i64,
    changed_nanoseconds: i64,
}

pub async fn follow(mut updater: RingUpdater, path: PathBuf) {
    let mut loaded = None;
    let mut changes = FileChanges::new();
    loop {
        changes.watch(&path);
        let mut found = Vec::new();
        for file in file::files(&path).unwrap_or_default() {
            changes.watch(&file);
            found.extend(fingerprint(&file));
        }
        let found = Some(found);
        if found != loaded {
            loaded = found;
            load(&mut updater, &path).await;
            updater.current.finish_initial_sync();
        }
        changes.wait().await;
    }
}

async fn load(updater: &mut RingUpdater, path: &Path) {
    let owned_path = path.to_owned();
    match tokio::task::spawn_blocking(move || Ring::open(owned_path)).await {
        Ok(Ok(ring)) => updater.adopt(ring),
        Ok(Err(error)) => updater.refuse(format_args!("{}: {error}", path.display())),
        Err(error) => updater.refuse(error),
    }
}

fn fingerprint(file: &Path) -> Option<Fingerprint> {
    let metadata = file.metadata().ok()?;
    Some(Fingerprint {
        inode: metadata.ino(),
        length: metadata.len(),
        changed_seconds: metadata.ctime(),
        changed_nanoseconds: metadata.ctime_nsec(),
    })
}
