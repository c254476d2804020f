//! Counts what a worker reads, so that memory can be checked as often as it may have grown. A timer
//! would not do: loopback fills a container's memory in a tenth of a second.

use std::cell::{Cell, OnceCell};

/// What a read counts for besides its bytes, since a short one may start a request.
const OVERHEAD_BYTES: usize = 4 << 10;

thread_local! {
    static BYTES_UNTIL_CHECK: Cell<usize> = const { Cell::new(0) };
    static CHECK: OnceCell<Box<dyn Fn() -> usize>> = const { OnceCell::new() };
}

/// Sets this thread's check, which returns how many bytes may be read before it is run again. It
/// runs in the middle of a read, so it must not use a socket.
pub fn set_check(check: impl Fn() -> usize + 'static) {
    CHECK.with(|slot| {
        slot.get_or_init(|| Box::new(check));
    });
}

pub fn record(bytes: usize) {
    let left = BYTES_UNTIL_CHECK.get().checked_sub(bytes + OVERHEAD_BYTES);
    BYTES_UNTIL_CHECK.set(left.unwrap_or_else(run_check));
}

fn run_check() -> usize {
    CHECK.with(|slot| slot.get().map_or(usize::MAX, |check| check()))
}
