//! Counts what a worker reads, so that memory is checked as often as it may have grown, and pauses
//! reading when the check says so. A timer would not do: loopback fills a container's memory in a
//! tenth of a second.

use crate::proxy::capacity::ReadAllowance;
use std::cell::{Cell, OnceCell, RefCell};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

/// What a read counts for besides its bytes, since a short one may start a request.
const OVERHEAD_BYTES: usize = 4 << 10;
const CHECK_INTERVAL_WHEN_PAUSED: Duration = Duration::from_millis(2);

thread_local! {
    static ALLOWANCE: Cell<usize> = const { Cell::new(0) };
    static CHECK: OnceCell<Box<dyn Fn() -> ReadAllowance>> = const { OnceCell::new() };
    static PAUSED_READERS: RefCell<Vec<Waker>> = const { RefCell::new(Vec::new()) };
}

/// Sets this thread's check. It runs just before a read, so it must not use a socket.
pub fn set_check(check: impl Fn() -> ReadAllowance + 'static) {
    CHECK.with(|slot| {
        slot.get_or_init(|| Box::new(check));
    });
}

/// A new connection takes memory before any of it is read.
pub fn record_connection() {
    record_read(0);
}

pub(super) fn record_read(bytes: usize) {
    ALLOWANCE.set(ALLOWANCE.get().saturating_sub(bytes + OVERHEAD_BYTES));
}

pub(super) fn has_allowance() -> bool {
    ALLOWANCE.get() > 0
}

/// Poll this before a hyper connection too. That grows its buffer before it reads, by copying it.
pub fn poll_allowance(cx: &Context<'_>) -> Poll<()> {
    if has_allowance() {
        return Poll::Ready(());
    }
    PAUSED_READERS.with_borrow_mut(|readers| {
        if readers.is_empty() {
            if renew_allowance() {
                return Poll::Ready(());
            }
            tokio::task::spawn_local(resume_when_allowed());
        }
        readers.push(cx.waker().clone());
        Poll::Pending
    })
}

fn renew_allowance() -> bool {
    let allowance = CHECK.with(|slot| slot.get().map(|check| check()));
    ALLOWANCE.set(match allowance {
        Some(ReadAllowance::Bytes(bytes)) => bytes,
        Some(ReadAllowance::Paused) => 0,
        None => usize::MAX,
    });
    has_allowance()
}

async fn resume_when_allowed() {
    while !renew_allowance() {
        tokio::time::sleep(CHECK_INTERVAL_WHEN_PAUSED).await;
    }
    for reader in PAUSED_READERS.take() {
        reader.wake();
    }
}
