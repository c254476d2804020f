//! Tasks that do not outlive their owners.

use tokio::task::JoinHandle;

/// A task that is aborted when this handle is dropped.
pub struct OwnedTask(JoinHandle<()>);

impl OwnedTask {
    pub fn new(handle: JoinHandle<()>) -> Self {
        Self(handle)
    }

    pub fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(tokio::spawn(work))
    }

    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }
}

impl Drop for OwnedTask {
    fn drop(&mut self) {
        self.0.abort();
    }
}
