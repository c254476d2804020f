//! Tasks that do not outlive their owners.

use tokio::task::JoinHandle;

/// A task that is aborted when this handle is dropped.
pub struct OwnedTask(pub JoinHandle<()>);

impl OwnedTask {
    pub fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(tokio::spawn(work))
    }
}

impl Drop for OwnedTask {
    fn drop(&mut self) {
        self.0.abort();
    }
}
