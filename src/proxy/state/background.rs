//! Counts the work that goes on after its caller has been answered, so that shutdown can wait.

use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;

const POLL_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Default)]
pub struct BackgroundTasks {
    /// Each token holds one more reference.
    is_stopping: Arc<watch::Sender<bool>>,
}

/// Shutdown waits until this is dropped.
pub struct BackgroundToken {
    is_stopping: Arc<watch::Sender<bool>>,
}

impl BackgroundTasks {
    pub fn token(&self) -> BackgroundToken {
        BackgroundToken {
            is_stopping: self.is_stopping.clone(),
        }
    }

    /// Tells the tasks not to wait long for what may never come.
    pub fn begin_stopping(&self) {
        self.is_stopping.send_replace(true);
    }

    pub async fn all_finished(&self) {
        while Arc::strong_count(&self.is_stopping) > 1 {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }
}

impl BackgroundToken {
    /// Resolves once shutdown has begun.
    pub async fn stopping(&self) {
        let mut is_stopping = self.is_stopping.subscribe();
        // It fails only without a sender, and this token holds one.
        let _ = is_stopping.wait_for(|&is_stopping| is_stopping).await;
    }
}
