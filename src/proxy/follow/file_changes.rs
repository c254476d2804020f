//! Waits until a file may have changed, so that a sidecar with nothing to do can sleep.
//! Polling woke it 20 times a second.

use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use rustix::io::Errno;
use std::path::Path;
use std::time::Duration;
use tokio::net::unix::pipe::Receiver;
use tokio::time::{sleep, timeout};

/// Lets a writer finish, and bounds the work in a busy folder. Without inotify, every wait is this.
const MIN_WAIT: Duration = Duration::from_millis(50);
/// inotify hears nothing of what another machine writes.
const MAX_WAIT: Duration = Duration::from_secs(2);

const FILE_EVENTS: WatchFlags = WatchFlags::MODIFY.union(WatchFlags::ATTRIB);
const FOLDER_EVENTS: WatchFlags = WatchFlags::CREATE.union(WatchFlags::MOVED_TO);

pub struct FileChanges {
    /// `None` if the kernel has refused it, or one of its watches.
    inotify: Option<Receiver>,
}

impl FileChanges {
    pub fn new() -> Self {
        let opened = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok();
        Self {
            // It is read as a pipe is, and tokio's `AsyncFd` would need `unsafe`.
            inotify: opened.and_then(|fd| Receiver::from_owned_fd_unchecked(fd).ok()),
        }
    }

    /// Call it before each look at `path`, which need not exist. It watches the folders above too,
    /// because the kubelet updates a mount by swapping a link above the files.
    pub fn watch(&mut self, path: &Path) {
        let absolute = std::path::absolute(path);
        for path in [absolute, path.canonicalize()].iter().flatten() {
            self.add_watch(path, FILE_EVENTS | FOLDER_EVENTS);
            for folder in path.ancestors().skip(1) {
                self.add_watch(folder, FOLDER_EVENTS);
            }
        }
    }

    pub async fn wait(&self) {
        let Some(inotify) = &self.inotify else {
            return sleep(MIN_WAIT).await;
        };
        if timeout(MAX_WAIT, inotify.readable()).await.is_ok() {
            sleep(MIN_WAIT).await;
            let mut discarded = [0; 4096];
            while let Ok(1..) = inotify.try_read(&mut discarded) {}
        }
    }

    fn add_watch(&mut self, path: &Path, events: WatchFlags) {
        if let Some(inotify) = &self.inotify
            && let Err(error) = inotify::add_watch(inotify, path, events | WatchFlags::MASK_ADD)
            && error != Errno::NOENT
        {
            self.inotify = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fs;
    use std::mem::MaybeUninit;
    use std::os::unix::fs::symlink;

    /// Whether the kernel reports `change`, which is made in a folder as the kubelet mounts it.
    async fn is_reported(change: impl Fn(&Path) -> std::io::Result<()>) -> bool {
        let mount = tempfile::tempdir().unwrap();
        let mount = mount.path();
        for version in ["v1", "v2"] {
            fs::create_dir(mount.join(version)).unwrap();
            fs::write(mount.join(version).join("ring"), version).unwrap();
        }
        symlink("v1", mount.join("data")).unwrap();
        symlink("v2", mount.join("next")).unwrap();
        symlink("data/ring", mount.join("ring")).unwrap();

        let mut changes = FileChanges::new();
        changes.watch(&mount.join("ring"));
        change(mount).unwrap();
        let inotify = changes.inotify.unwrap();
        let mut events = [MaybeUninit::uninit(); 4096];
        let mut reader = inotify::Reader::new(&inotify, &mut events);
        // Other processes' files in the folders above are reported too.
        while let Ok(event) = reader.next() {
            if event
                .file_name()
                .is_none_or(|name| name == c"data" || name == c"ring")
            {
                return true;
            }
        }
        false
    }

    #[tokio::test]
    async fn a_file_that_is_written_or_replaced_or_linked_anew_is_reported() {
        assert!(is_reported(|mount| fs::write(mount.join("ring"), "new")).await);
        assert!(
            is_reported(|mount| fs::rename(mount.join("v2/ring"), mount.join("v1/ring"))).await
        );
        assert!(is_reported(|mount| fs::rename(mount.join("next"), mount.join("data"))).await);
        assert!(!is_reported(|mount| fs::read(mount.join("ring")).map(drop)).await);
    }
}
