//! Copies bytes both ways after an upgrade, such as to WebSocket.

use crate::proxy::capacity::{BLOCKED_SOCKET_BYTES, HeldIn, StreamAccount};
use crate::proxy::forward::context::ForwardContext;
use crate::proxy::forward::expiry::Expiry;
use crate::proxy::message::ActiveRequest;
use crate::proxy::net::poll_read_bytes;
use crate::proxy::upstream::PooledConnection;
use bytes::{Buf, Bytes};
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use tokio::io::AsyncWrite;

type Stream = TokioIo<Upgraded>;

pub struct Tunnel {
    // These two count as in use for as long as the tunnel is open.
    pub connection: PooledConnection,
    pub active_request: ActiveRequest,
    pub expiry: Expiry,
    pub context: Rc<ForwardContext>,
}

impl Tunnel {
    pub fn spawn(self, caller: OnUpgrade, member: OnUpgrade) {
        let active_request = self.active_request.clone();
        let task = tokio::task::spawn_local(self.run(caller, member));
        active_request.account().set_task(task.abort_handle());
    }

    async fn run(mut self, caller: OnUpgrade, member: OnUpgrade) {
        let Ok((caller, member)) = tokio::try_join!(caller, member) else {
            return;
        };
        self.connection.discard();
        let account = self.active_request.account();
        tokio::select! {
            biased;
            _ = self.expiry.expired(&self.context) => {}
            _ = copy_both_ways(TokioIo::new(caller), TokioIo::new(member), account) => {}
            never = self.connection.detector.watch() => match never {},
        }
    }
}

/// Unlike tokio's `copy_bidirectional`, it holds no buffer while nothing moves.
fn copy_both_ways(
    mut caller: Stream,
    mut member: Stream,
    account: &StreamAccount,
) -> impl Future<Output = io::Result<()>> {
    let mut to_member = Direction::Reading;
    let mut to_caller = Direction::Reading;
    poll_fn(move |cx| {
        let sent = to_member.poll_copy(&mut caller, &mut member, cx)?;
        let received = to_caller.poll_copy(&mut member, &mut caller, cx)?;
        account.set_held(HeldIn::Request, to_member.held_bytes());
        account.set_held(HeldIn::Response, to_caller.held_bytes());
        ready!(sent);
        received.map(Ok)
    })
}

enum Direction {
    Reading,
    Writing(Bytes),
    Closing,
    Closed,
}

impl Direction {
    fn poll_copy(
        &mut self,
        from: &mut Stream,
        to: &mut Stream,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            *self = match self {
                Self::Reading => {
                    let bytes = ready!(poll_read_bytes(from, cx))?;
                    if bytes.is_empty() {
                        Self::Closing
                    } else {
                        Self::Writing(bytes)
                    }
                }
                Self::Writing(bytes) => {
                    while !bytes.is_empty() {
                        let written = ready!(Pin::new(&mut *to).poll_write(cx, bytes))?;
                        bytes.advance(written);
                    }
                    Self::Reading
                }
                Self::Closing => {
                    ready!(Pin::new(&mut *to).poll_shutdown(cx))?;
                    Self::Closed
                }
                Self::Closed => return Poll::Ready(Ok(())),
            };
        }
    }

    fn held_bytes(&self) -> usize {
        match self {
            Self::Writing(_) => BLOCKED_SOCKET_BYTES,
            _ => 0,
        }
    }
}
