//! Knows roughly how much memory each stream holds, and ends those that hold most.

use super::pressure::{BUSY_STREAM_BYTES, Eviction};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use tokio::task::AbortHandle;

/// About what a stream costs even when it is quiet.
const BASE_BYTES: usize = 32 << 10;
/// A guess at what is held, here and in the kernel, for a peer that does not read.
pub const BLOCKED_SOCKET_BYTES: usize = 256 << 10;

/// Where a stream's bytes wait.
#[derive(Clone, Copy)]
pub enum HeldIn {
    Request,
    Response,
    CallersSocket,
}

/// For one HTTP/2 stream, or one HTTP/1 connection.
#[derive(Default)]
pub struct StreamAccount {
    /// By [`HeldIn`].
    held: [AtomicUsize; 3],
    task: Mutex<Option<AbortHandle>>,
    is_evicted: AtomicBool,
    /// Higher for a newer stream, over all workers.
    number: u64,
}

impl StreamAccount {
    pub fn set_held(&self, place: HeldIn, bytes: usize) {
        self.held[place as usize].store(bytes, Relaxed);
    }

    /// Names the task that an eviction aborts.
    pub fn set_task(&self, task: AbortHandle) {
        *lock(&self.task) = Some(task);
    }

    pub fn is_evicted(&self) -> bool {
        self.is_evicted.load(Relaxed)
    }

    fn held_bytes(&self) -> usize {
        self.held.iter().map(|bytes| bytes.load(Relaxed)).sum()
    }

    fn evict(&self) -> Option<AbortHandle> {
        self.is_evicted.store(true, Relaxed);
        lock(&self.task).take().inspect(AbortHandle::abort)
    }
}

/// One worker's streams.
#[derive(Default)]
pub struct StreamList(Mutex<Vec<Weak<StreamAccount>>>);

impl StreamList {
    pub fn open_account(&self) -> Arc<StreamAccount> {
        static OPENED: AtomicU64 = AtomicU64::new(0);
        let account = Arc::new(StreamAccount {
            number: OPENED.fetch_add(1, Relaxed),
            ..StreamAccount::default()
        });
        let mut accounts = lock(&self.0);
        if accounts.len() == accounts.capacity() {
            accounts.retain(|account| account.strong_count() > 0);
            // With room for as many again, the cleaning costs each stream a constant time.
            let open = accounts.len();
            accounts.reserve(open.max(64));
        }
        accounts.push(Arc::downgrade(&account));
        account
    }
}

/// Ends streams, the largest first, and of quiet ones the newest. Returns their tasks, which
/// free the memory when their workers next run them.
pub fn evict(lists: &[Arc<StreamList>], eviction: &Eviction) -> Vec<AbortHandle> {
    let mut candidates = Vec::new();
    for list in lists {
        let accounts = lock(&list.0);
        let open = accounts
            .iter()
            .filter_map(Weak::upgrade)
            .filter(|account| !account.is_evicted());
        candidates.extend(open.map(|account| (account.held_bytes(), account)));
    }
    candidates.sort_by_key(|(bytes, account)| {
        let busy_bytes = if *bytes >= BUSY_STREAM_BYTES {
            *bytes
        } else {
            0
        };
        (busy_bytes, account.number)
    });

    // The kernel's buffers are not counted, so a busy stream may free far more than its figure.
    // Quiet ones wait for the next round.
    let has_busy_stream = candidates
        .last()
        .is_some_and(|&(bytes, _)| bytes >= BUSY_STREAM_BYTES);
    let min_bytes = if has_busy_stream {
        eviction.min_held_bytes.max(BUSY_STREAM_BYTES)
    } else {
        eviction.min_held_bytes
    };

    // While reading is paused, a stream with a full socket looks quiet too. So the older half waits
    // to see what the newer half frees.
    if !has_busy_stream {
        candidates.drain(..candidates.len() / 2);
    }

    let mut freed = 0;
    let mut tasks = Vec::new();
    while freed < eviction.bytes_to_free
        && let Some((bytes, account)) = candidates.pop()
        && bytes >= min_bytes
    {
        tasks.extend(account.evict());
        freed += BASE_BYTES + bytes;
    }
    tasks
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Which of the streams that hold these many KiB are evicted.
    fn evicted(held: &[usize], kibibytes_to_free: usize) -> Vec<usize> {
        let lists: [Arc<StreamList>; 2] = Default::default();
        let accounts: Vec<_> = (0..held.len())
            .map(|index| lists[index % 2].open_account())
            .collect();
        for (account, kibibytes) in accounts.iter().zip(held) {
            account.set_held(HeldIn::Response, kibibytes << 10);
        }
        let eviction = Eviction {
            bytes_to_free: kibibytes_to_free << 10,
            min_held_bytes: 0,
        };
        evict(&lists, &eviction);
        (0..held.len())
            .filter(|&index| accounts[index].is_evicted())
            .collect()
    }

    #[test]
    fn the_largest_go_first_and_quiet_streams_are_spared_while_there_are_large_ones() {
        assert_eq!(evicted(&[0, 300, 400, 0, 250], 500), [1, 2]);
        assert_eq!(evicted(&[0, 300, 400, 0, 250], 9000), [1, 2, 4]);
    }

    #[test]
    fn of_quiet_streams_the_newest_go_first_on_any_worker() {
        assert_eq!(evicted(&[3, 0, 0, 0], 64), [2, 3]);
        assert_eq!(evicted(&[3, 0, 0, 0], 32), [3]);
    }

    #[test]
    fn one_round_ends_only_half_of_the_quiet_streams() {
        assert_eq!(evicted(&[0; 5], 9000), [2, 3, 4]);
        assert_eq!(evicted(&[0], 9000), [0]);
    }
}
