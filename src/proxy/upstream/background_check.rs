//! Goes on looking for a dead node after a request has given up on it. Otherwise callers with short
//! timeouts would never find one. Each pool runs one such check at a time.

use super::dead_node::DeadNodeDetector;
use super::pool::Pool;
use std::rc::Rc;
use std::time::Duration;
use tokio::sync::Mutex;
use tokio::time::timeout;

/// Long enough for a dead node to be found silent.
const SILENCE_WAIT: Duration = Duration::from_secs(3);

/// Does nothing if the pool has a check running.
pub fn spawn(pool: &Pool, check: impl Future + 'static) {
    if let Ok(lock) = pool.background_check.clone().try_lock_owned() {
        tokio::task::spawn_local(async move {
            check.await;
            drop(lock);
        });
    }
}

/// For a connection that stays in its pool, though a request on it got no response.
pub fn of_connection(pool: &Pool, detector: Rc<DeadNodeDetector>) {
    spawn(pool, async move {
        // Not the pool's lock, or this would hold up the checks of requests that still wait.
        let silence_check = Mutex::default();
        let _ = timeout(SILENCE_WAIT, detector.wait_for_silence(&silence_check)).await;
    });
}
