//! The requests that a guard has let in and that are not over, so that it can tell when the stale ones are.

use crate::ring::Layout;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

#[derive(Default)]
pub struct Fence(Mutex<Register>);

#[derive(Default)]
struct Register {
    next: u64,
    open: HashMap<u64, Entry>,
}

struct Entry {
    admission: Admission,
    /// When it was first found to be stale.
    stale_since: Option<Instant>,
    cut: Arc<Cut>,
}

#[derive(Clone, Copy)]
pub struct Admission {
    pub partition: usize,
    pub version: u64,
    pub writes: bool,
}

#[derive(Default)]
struct Cut {
    done: AtomicBool,
    wake: Notify,
}

/// Held for as long as a request's response can still reach its caller.
pub struct Ticket {
    fence: Arc<Fence>,
    id: u64,
    cut: Arc<Cut>,
}

impl Fence {
    fn register(&self) -> MutexGuard<'_, Register> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Call this before checking the request against the ring: then `settle` either sees it, or it sees the new ring.
    pub fn enter(self: &Arc<Self>, admission: Admission) -> Ticket {
        let (mut register, cut) = (self.register(), Arc::<Cut>::default());
        register.next += 1;
        let id = register.next;
        register.open.insert(
            id,
            Entry {
                admission,
                stale_since: None,
                cut: cut.clone(),
            },
        );
        Ticket {
            fence: self.clone(),
            id,
            cut,
        }
    }

    /// Returns once each request that `layout` has overtaken is over, or has been cut after `patience`.
    /// A read is overtaken only when the member has lost its partition.
    pub async fn settle(&self, layout: &Layout, member: &str, patience: Duration) {
        let is_stale = |&Admission {
                            partition,
                            version,
                            writes,
                        }: &Admission| {
            layout.has_changed_since(partition, version)
                && (writes || !layout.holds_or_gains(member, partition))
        };
        loop {
            let mut waiting = false;
            for entry in self
                .register()
                .open
                .values_mut()
                .filter(|entry| is_stale(&entry.admission))
            {
                if entry.stale_since.get_or_insert_with(Instant::now).elapsed() < patience {
                    waiting = true;
                } else {
                    entry.cut.done.store(true, SeqCst);
                    entry.cut.wake.notify_waiters();
                }
            }
            if !waiting {
                return;
            }
            sleep(Duration::from_millis(10)).await;
        }
    }
}

impl Ticket {
    pub fn is_cut(&self) -> bool {
        self.cut.done.load(SeqCst)
    }

    pub async fn cut(&self) {
        let woken = self.cut.wake.notified();
        if !self.is_cut() {
            woken.await;
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.fence.register().open.remove(&self.id);
    }
}
