//! The task that runs an HTTP/1 connection to a member.
//!
//! hyper wakes it whenever a response's body is read, even one that the connection has finished with. For a short
//! response, that is one poll in three.

use std::task::{Context, Wake, Waker};
use std::{cell::Cell, future::poll_fn, pin::pin, sync::Arc};

thread_local!(static MUTED: Cell<bool> = const { Cell::new(false) });

struct MutingWaker(Waker);

impl Wake for MutingWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !MUTED.get() {
            self.0.wake_by_ref();
        }
    }
}

pub fn spawn(connection: impl Future + 'static) {
    tokio::task::spawn_local(async move {
        let (mut connection, mut waker) = (pin!(connection), None);
        poll_fn(|cx| {
            let waker = waker.get_or_insert_with(|| Waker::from(Arc::new(MutingWaker(cx.waker().clone()))));
            connection.as_mut().poll(&mut Context::from_waker(waker)).map(drop)
        })
        .await;
    });
}

/// Reads from a response that has come whole, and leaves its connection asleep.
pub fn without_waking<T>(read: impl FnOnce() -> T) -> T {
    MUTED.set(true);
    let value = read();
    MUTED.set(false);
    value
}
