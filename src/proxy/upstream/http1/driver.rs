//! The task that polls an HTTP/1 connection to a member.

use crate::proxy::net::read_throttle;
use crate::service::OwnedTask;
use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Wake, Waker, ready};

thread_local!(static WAKES_SUPPRESSED: Cell<bool> = const { Cell::new(false) });

/// Dropping it closes the connection. hyper by itself would wait for ever to finish a write to a
/// member that does not read.
pub struct Http1Driver {
    polls: Rc<Cell<u64>>,
    _task: OwnedTask,
}

impl Http1Driver {
    pub fn spawn(connection: impl Future + 'static) -> Self {
        let polls = Rc::new(Cell::new(0));
        let task = tokio::task::spawn_local(drive(connection, polls.clone()));
        Self {
            polls,
            _task: OwnedTask::new(task),
        }
    }

    /// Rises whenever the connection has something to do.
    pub fn poll_count(&self) -> u64 {
        self.polls.get()
    }
}

async fn drive(connection: impl Future, polls: Rc<Cell<u64>>) {
    let mut connection = pin!(connection);
    let mut waker = None;
    poll_fn(|cx| {
        ready!(read_throttle::poll_allowance(cx));
        polls.set(polls.get() + 1);
        let waker = waker.get_or_insert_with(|| SuppressibleWaker::wrap(cx.waker()));
        connection.as_mut().poll(&mut Context::from_waker(waker))
    })
    .await;
}

/// Runs `read` on a response that has arrived whole, without waking its connection. hyper would
/// wake it for nothing, which for a short response is one poll in three.
pub fn without_waking<T>(read: impl FnOnce() -> T) -> T {
    WAKES_SUPPRESSED.set(true);
    let value = read();
    WAKES_SUPPRESSED.set(false);
    value
}

struct SuppressibleWaker(Waker);

impl SuppressibleWaker {
    fn wrap(waker: &Waker) -> Waker {
        Waker::from(Arc::new(Self(waker.clone())))
    }
}

impl Wake for SuppressibleWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !WAKES_SUPPRESSED.get() {
            self.0.wake_by_ref();
        }
    }
}
