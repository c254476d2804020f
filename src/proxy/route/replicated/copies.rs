//! The copies of one replicated write, on their way and back.

use super::backlog::BacklogShare;
use super::member_write::{self, Answer, outcome_of_failure, outcome_of_response};
use crate::proxy::forward::{Failure, MemberResponse};
use crate::proxy::message::{Hold, ReaderId};
use crate::proxy::route::request::KeyedRequest;
use crate::proxy::state::WorkerSnapshot;
use crate::proxy::upstream::Pool;
use crate::replication::write::{CopyId, Outcome, Role};
use crate::ring::MemberId;
use futures::future::{LocalBoxFuture, poll_fn};
use futures::{FutureExt, future};
use std::rc::Rc;
use std::task::{Context, Poll};

pub struct OpenCopies {
    request: Rc<KeyedRequest>,
    /// By `CopyId`.
    all: Vec<MemberCopy>,
}

struct MemberCopy {
    pool: Rc<Pool>,
    body_reader: Option<ReaderId>,
    hold: Option<Hold>,
    backlog_share: Option<BacklogShare>,
    state: State,
}

enum State {
    Pending(LocalBoxFuture<'static, Result<Box<Answer>, Failure>>),
    Answered(Box<Answer>),
    Failed(Failure),
    /// It was broken off, or its response has been taken.
    Closed,
}

impl OpenCopies {
    pub fn new(request: Rc<KeyedRequest>) -> Self {
        let all = Vec::new();
        Self { request, all }
    }

    /// Starts the next copy.
    pub fn send(&mut self, view: &Rc<WorkerSnapshot>, member: MemberId, role: Role) {
        let pool = view.pool(member).clone();
        let hold = (role == Role::Follower).then(Hold::default);
        let body = self.request.exchange.body.reader();
        let body_reader = body.as_ref().map(|body| body.id());
        let sending = match body {
            Some(body) => {
                let release = hold.as_ref().map(Hold::subscribe);
                member_write::send(self.request.clone(), view.clone(), member, body, release)
                    .boxed_local()
            }
            None => future::err(Failure::too_large_to_resend(&pool.peer.name)).boxed_local(),
        };
        self.all.push(MemberCopy {
            pool,
            body_reader,
            hold,
            backlog_share: None,
            state: State::Pending(sending),
        });
    }

    pub fn release(&self, copy: CopyId) {
        if let Some(hold) = &self.all[copy].hold {
            hold.release();
        }
    }

    pub fn cut(&mut self, copy: CopyId) {
        let copy = &mut self.all[copy];
        copy.hold = None;
        copy.backlog_share = None;
        copy.state = State::Closed;
    }

    /// Resolves when the next copy ends. Copies make progress only while this is awaited.
    pub async fn next_outcome(&mut self) -> (CopyId, Outcome) {
        poll_fn(|cx| {
            let mut copies = self.all.iter_mut().enumerate();
            let ended = copies.find_map(|(id, copy)| Some((id, copy.poll_outcome(cx)?)));
            ended.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    pub fn take_response(&mut self, copy: CopyId) -> Option<MemberResponse> {
        match std::mem::replace(&mut self.all[copy].state, State::Closed) {
            State::Answered(answer) => Some(answer.response),
            _ => None,
        }
    }

    pub fn is_read_by_one_of(&self, copy: CopyId, readers: &[ReaderId]) -> bool {
        let reader = self.all[copy].body_reader;
        reader.is_some_and(|reader| readers.contains(&reader))
    }

    pub fn is_pending(&self, copy: CopyId) -> bool {
        matches!(self.all[copy].state, State::Pending(_))
    }

    pub fn ids(&self) -> impl Iterator<Item = CopyId> + use<> {
        0..self.all.len()
    }

    /// Has a copy count toward its member's backlog. Returns false if there is no room.
    pub fn add_to_backlog(&mut self, copy: CopyId) -> bool {
        let copy = &mut self.all[copy];
        if copy.backlog_share.is_none() {
            let body_bytes = self.request.exchange.body.buffered_bytes();
            copy.backlog_share = match copy.state {
                State::Pending(_) => BacklogShare::for_write(&copy.pool, body_bytes),
                _ => BacklogShare::for_waiting_copy(&copy.pool, body_bytes),
            };
        }
        copy.backlog_share.is_some()
    }

    /// For a copy that needs nothing more. A response that has ended gives up its connection.
    pub fn remove_from_backlog(&mut self, copy: CopyId) {
        let copy = &mut self.all[copy];
        copy.backlog_share = None;
        if matches!(&copy.state, State::Answered(answer) if answer.has_ended) {
            copy.state = State::Closed;
        }
    }

    /// Breaks off the copies that are pending, and returns the responses that nobody has taken.
    pub fn into_responses(mut self) -> Vec<MemberResponse> {
        let copies = self.ids();
        copies.filter_map(|copy| self.take_response(copy)).collect()
    }

    /// For an error message.
    pub fn describe(&self, copy: CopyId) -> String {
        let MemberCopy { pool, state, .. } = &self.all[copy];
        let member = &pool.peer.name;
        match state {
            State::Pending(_) | State::Closed => format!("{member} has not answered"),
            State::Answered(answer) => {
                format!("{member} answered {}", answer.response.status().as_u16())
            }
            State::Failed(failure) => failure.error.detail.to_string(),
        }
    }
}

impl MemberCopy {
    /// `Some` once, when it ends.
    fn poll_outcome(&mut self, cx: &mut Context<'_>) -> Option<Outcome> {
        let State::Pending(sending) = &mut self.state else {
            return None;
        };
        let (outcome, state) = match sending.poll_unpin(cx) {
            Poll::Pending => return None,
            Poll::Ready(Ok(answer)) => {
                let outcome = outcome_of_response(&answer.response);
                (outcome, State::Answered(answer))
            }
            Poll::Ready(Err(failure)) => (outcome_of_failure(&failure), State::Failed(failure)),
        };
        self.state = state;
        // If it now waits to be sent again, it must fit a smaller share.
        self.backlog_share = None;
        Some(outcome)
    }
}
