//! Keeps one member's copy of a request from completing, until it is released.

use bytes::Bytes;
use futures::FutureExt;
use futures::future::LocalBoxFuture;
use hyper::body::Frame;
use std::collections::VecDeque;
use std::io;
use std::task::{Context, Poll, ready};
use tokio::sync::watch;

/// Dropping it unreleased breaks the copy off.
#[derive(Default)]
pub struct Hold(watch::Sender<bool>);

/// The copy's side of a [`Hold`].
#[derive(Clone)]
pub struct Release(watch::Receiver<bool>);

impl Hold {
    pub fn subscribe(&self) -> Release {
        Release(self.0.subscribe())
    }

    pub fn release(&self) {
        self.0.send_replace(true);
    }
}

impl Release {
    /// Fails if the hold is dropped instead.
    pub async fn wait(mut self) -> io::Result<()> {
        match self.0.wait_for(|&is_released| is_released).await {
            Ok(_) => Ok(()),
            Err(_) => Err(io::ErrorKind::ConnectionAborted.into()),
        }
    }
}

/// Passes a body on one frame late. Holding back only its end would not do: a member that knows the
/// length, or reads a gRPC message, acts as soon as it has the last byte.
pub struct HeldEnd {
    state: State,
    /// The last data, and the trailers if they have come.
    frames: VecDeque<Frame<Bytes>>,
    has_body_ended: bool,
}

enum State {
    Held(LocalBoxFuture<'static, io::Result<()>>),
    Released,
    Cut,
}

type NextFrame = Poll<Option<io::Result<Frame<Bytes>>>>;

impl HeldEnd {
    pub fn new(release: Release) -> Self {
        let state = if *release.0.borrow() {
            State::Released
        } else {
            State::Held(release.wait().boxed_local())
        };
        Self {
            state,
            frames: VecDeque::new(),
            has_body_ended: false,
        }
    }

    /// Whether the body is the same from here on as if it had never been held.
    pub fn is_over(&self) -> bool {
        matches!(self.state, State::Released) && self.frames.is_empty()
    }

    pub fn poll_frame(
        &mut self,
        cx: &mut Context<'_>,
        mut poll_body: impl FnMut(&mut Context<'_>) -> NextFrame,
    ) -> NextFrame {
        self.check_not_cut(cx)?;
        if let State::Released = self.state {
            return match self.frames.pop_front() {
                Some(frame) => Poll::Ready(Some(Ok(frame))),
                None => poll_body(cx),
            };
        }

        while !self.has_body_ended {
            let Some(frame) = ready!(poll_body(cx)?) else {
                self.has_body_ended = true;
                break;
            };
            let is_more_data = frame.is_data() && !self.frames.is_empty();
            self.frames.push_back(frame);
            if is_more_data {
                return Poll::Ready(self.frames.pop_front().map(Ok));
            }
        }
        Poll::Pending
    }

    /// Also has the task woken by a release or a cut.
    pub fn check_not_cut(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        if let State::Held(release) = &mut self.state {
            match release.poll_unpin(cx) {
                Poll::Ready(Ok(())) => self.state = State::Released,
                Poll::Ready(Err(_)) => self.state = State::Cut,
                Poll::Pending => {}
            }
        }
        match self.state {
            State::Cut => Err(io::ErrorKind::ConnectionAborted.into()),
            State::Held(_) | State::Released => Ok(()),
        }
    }
}
