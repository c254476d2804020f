//! Counts the work that goes on after its caller has been answered, so that shutdown can wait.

use std::sync::Arc;
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Default)]
pub struct BackgroundTasks {
    /// Each token holds one more reference.
    count: Arc<()>,
}

/// Shutdown waits until this is dropped.
pub struct BackgroundToken {
    _count: Arc<()>,
}

impl BackgroundTasks {
    pub fn token(&self) -> BackgroundToken {
        BackgroundToken {
            _count: self.count.clone(),
        }
    }

    pub async fn all_finished(&self) {
        while Arc::strong_count(&self.count) > 1 {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }
}
