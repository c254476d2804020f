//! The task that runs an HTTP/1 connection to a member.

use crate::service::OwnedTask;
use std::task::{Context, Wake, Waker};
use std::{cell::Cell, future::poll_fn, pin::pin, rc::Rc, sync::Arc};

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

/// Closes the connection on drop. hyper would wait for ever to finish a write to a member that does not read.
pub struct Driver {
    polls: Rc<Cell<u64>>,
    _task: OwnedTask,
}

impl Driver {
    pub fn spawn(connection: impl Future + 'static) -> Self {
        let polls = Rc::new(Cell::new(0));
        let counted = polls.clone();
        let task = tokio::task::spawn_local(async move {
            let (mut connection, mut waker) = (pin!(connection), None);
            poll_fn(|cx| {
                counted.set(counted.get() + 1);
                let waker = waker
                    .get_or_insert_with(|| Waker::from(Arc::new(MutingWaker(cx.waker().clone()))));
                connection
                    .as_mut()
                    .poll(&mut Context::from_waker(waker))
                    .map(drop)
            })
            .await;
        });
        Self {
            polls,
            _task: OwnedTask(task),
        }
    }

    /// Rises whenever the connection has something to do.
    pub fn activity(&self) -> u64 {
        self.polls.get()
    }
}

/// Reads from a response that has come whole, and leaves its connection asleep.
/// hyper would wake it for nothing, which for a short response is one poll in three.
pub fn without_waking<T>(read: impl FnOnce() -> T) -> T {
    MUTED.set(true);
    let value = read();
    MUTED.set(false);
    value
}
