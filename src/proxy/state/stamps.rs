//! Gives out the values of `Ringway-Stamp`.

use crate::replication::next_stamp;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{SystemTime, UNIX_EPOCH};

/// One for all workers, since a caller's writes may come on several connections.
static LAST_STAMP: AtomicU64 = AtomicU64::new(0);

/// Higher than any that this process has given before.
pub fn new_stamp() -> u64 {
    let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH);
    stamp_at(since_1970.unwrap_or_default().as_nanos() as u64)
}

fn stamp_at(clock_nanos: u64) -> u64 {
    let advance = |last| Some(next_stamp(last, clock_nanos));
    let (Ok(last) | Err(last)) = LAST_STAMP.fetch_update(Relaxed, Relaxed, advance);
    next_stamp(last, clock_nanos)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::thread;

    #[test]
    fn stamps_rise_from_thread_to_thread_while_the_clock_stands_still() {
        let on_new_thread = |()| thread::spawn(|| stamp_at(100)).join().unwrap();
        let [first, second, third] = [(); 3].map(on_new_thread);
        assert!(first < second && second < third);
    }
}
