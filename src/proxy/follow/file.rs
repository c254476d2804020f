//! Follows a ring file, or a folder where a Ring's ConfigMaps are mounted.

use super::updater::RingUpdater;
use crate::ring::{Ring, file};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// What changes when a file is written or replaced.
#[derive(PartialEq)]
struct Fingerprint {
    inode: u64,
    length: u64,
    changed_seconds: i64,
    changed_nanoseconds: i64,
}

/// It polls, and follows links anew each time, because the kubelet updates a mount by swapping a
/// link above the files.
pub async fn follow(mut updater: RingUpdater, path: PathBuf) {
    let mut loaded = None;
    loop {
        let found = Some(fingerprints(&path));
        if found != loaded {
            loaded = found;
            load(&mut updater, &path).await;
            updater.current.finish_initial_sync();
        }
        tokio::time::sleep(POLL_INTERVAL).await;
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

fn fingerprints(path: &Path) -> Vec<Fingerprint> {
    let files = file::files(path).unwrap_or_default();
    files.iter().filter_map(|file| fingerprint(file)).collect()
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
