//! Runs one replicated write: does what its state machine says, and tells it what happened.

use super::copies::OpenCopies;
use super::resend_timer::ResendTimer;
use super::slow_upload::SlowUploads;
use crate::proxy::forward::MemberResponse;
use crate::proxy::message::{Cause, ProxyError};
use crate::proxy::route::choose::Chooser;
use crate::proxy::route::request::KeyedRequest;
use crate::proxy::route::ring_wait::{self, RingWait};
use crate::proxy::state::{BackgroundTasks, BackgroundToken, WorkerRing, WorkerSnapshot};
use crate::replication::write::{Action, Awaited, CopyId, Error, Outcome, ReplicatedWrite};
use std::future::pending;
use std::rc::Rc;
use tokio::sync::oneshot;
use tokio::time::{sleep_until, timeout_at};

type Response = Result<MemberResponse, ProxyError>;

/// The write gets a task of its own, so that it goes on to the other replicas after the caller has
/// been answered, or has gone.
pub async fn write(
    request: &Rc<KeyedRequest>,
    view: &Rc<WorkerSnapshot>,
    ring: &Rc<WorkerRing>,
    background: &BackgroundTasks,
) -> Response {
    let snapshot = &view.snapshot;
    let partition = snapshot.partition(request.key_hash);
    let passed_over = Chooser::for_write(snapshot, partition).passed_over();
    let (caller, response) = oneshot::channel();
    let coordinator = Coordinator {
        write: ReplicatedWrite::new(&snapshot.ring, partition, &passed_over),
        copies: OpenCopies::new(request.clone()),
        request: request.clone(),
        view: view.clone(),
        ring: ring.clone(),
        ring_wait: RingWait::default(),
        resend_timer: ResendTimer::default(),
        slow_uploads: SlowUploads::default(),
        caller: Some(caller),
    };
    let token = background.token();
    tokio::task::spawn_local(async move {
        coordinator.run(&token).await;
    });
    response.await.unwrap_or_else(|_| Err(stopping_error()))
}

struct Coordinator {
    write: ReplicatedWrite,
    copies: OpenCopies,
    request: Rc<KeyedRequest>,
    /// The ring that `write` was given last.
    view: Rc<WorkerSnapshot>,
    ring: Rc<WorkerRing>,
    ring_wait: RingWait,
    resend_timer: ResendTimer,
    slow_uploads: SlowUploads,
    /// `None` once the caller has been answered.
    caller: Option<oneshot::Sender<Response>>,
}

impl Coordinator {
    async fn run(mut self, token: &BackgroundToken) {
        let request = self.request.clone();
        let exchange = &request.exchange;
        loop {
            match self.write.next_action() {
                Action::Send { member, role, .. } => self.copies.send(&self.view, member, role),
                Action::Release(copy) => self.copies.release(copy),
                Action::Cut(copy) => self.copies.cut(copy),
                Action::Respond(copy) => {
                    let response = self.copies.take_response(copy);
                    self.answer(response.ok_or_else(stopping_error));
                }
                Action::Fail(error) => self.answer(Err(self.describe(&error))),
                Action::Wait(_) if exchange.is_past_deadline() => break,
                Action::Wait(awaited) if self.caller.is_some() => self.wait(awaited).await,
                Action::Wait(awaited) => self.wait_in_background(awaited, token).await,
                Action::Finish => break,
            }
        }

        if self.caller.is_some() {
            self.answer(Err(exchange.timeout_error()));
        }
        let abandoned = self.unfinished_copies().len() as u64;
        exchange.context.metrics.abandoned_writes.inc_by(abandoned);
        for mut response in self.copies.into_responses() {
            let _ = timeout_at(exchange.deadline(), response.discard_body()).await;
        }
    }

    /// Waits for one event, while the caller does.
    async fn wait(&mut self, awaited: Awaited) {
        let request = self.request.clone();
        let exchange = &request.exchange;
        let used = &self.view.snapshot;
        // Copies that cannot be sent again keep their chance under the ring that they have.
        let may_resend = exchange.body.is_fully_buffered();
        let newer_ring = async {
            match awaited {
                Awaited::Ring => self.ring_wait.newer_ring(&request, used, &self.ring).await,
                Awaited::OutcomeOrRing if may_resend => {
                    ring_wait::next_ring(&request, used, &self.ring).await
                }
                _ => pending().await,
            }
        };
        tokio::select! {
            biased;
            (copy, outcome) = self.copies.next_outcome() => self.write.record(copy, outcome),
            view = newer_ring => self.use_ring(view),
            () = sleep_until(exchange.deadline()) => {}
            () = SlowUploads::next_check(exchange) => self.slow_uploads.check(exchange, |slow| {
                self.write.can_succeed_with(|copy| !self.copies.is_read_by_one_of(copy, slow))
            }),
        }
    }

    /// Waits for one event, after the caller has been answered.
    async fn wait_in_background(&mut self, awaited: Awaited, token: &BackgroundToken) {
        if self.abandon_beyond_backlog() {
            return;
        }
        let request = self.request.clone();
        let used = &self.view.snapshot;
        let newer_ring = async {
            if awaited == Awaited::Outcome {
                return pending().await;
            }
            if !request.exchange.body.can_replay() {
                return None;
            }
            tokio::select! {
                view = ring_wait::next_ring(&request, used, &self.ring) => return view,
                () = token.stopping() => {}
            }
            self.ring_wait.newer_ring(&request, used, &self.ring).await
        };
        tokio::select! {
            biased;
            (copy, outcome) = self.copies.next_outcome() => self.write.record(copy, outcome),
            view = newer_ring => self.use_ring(view),
            () = sleep_until(request.exchange.deadline()) => {}
            () = self.resend_timer.wait(), if self.write.waits_for_a_guard() => {
                self.write.resend_to_guards();
                request.exchange.count_retry();
            }
        }
    }

    /// Gives up on the copies whose members have too much unfinished. Returns whether it did.
    fn abandon_beyond_backlog(&mut self) -> bool {
        let unfinished = self.unfinished_copies();
        for copy in self.copies.ids().filter(|copy| !unfinished.contains(copy)) {
            self.copies.remove_from_backlog(copy);
        }

        let mut has_abandoned = false;
        for copy in unfinished {
            if !self.copies.add_to_backlog(copy) {
                self.copies.cut(copy);
                self.write.record(copy, Outcome::Failed);
                self.request.exchange.context.metrics.abandoned_writes.inc();
                has_abandoned = true;
            }
        }
        has_abandoned
    }

    /// Those that are under way, or wait to be sent again.
    fn unfinished_copies(&self) -> Vec<CopyId> {
        let is_pending = |&copy: &CopyId| self.copies.is_pending(copy);
        let pending = self.copies.ids().filter(is_pending);
        pending.chain(self.write.copies_to_resend()).collect()
    }

    fn use_ring(&mut self, view: Option<Rc<WorkerSnapshot>>) {
        let Some(view) = view.filter(|view| self.write.can_use(&view.snapshot.ring)) else {
            return self.write.give_up_on_ring();
        };
        let snapshot = &view.snapshot;
        let partition = snapshot.partition(self.request.key_hash);
        let passed_over = Chooser::for_write(snapshot, partition).passed_over();
        self.write.use_ring(&snapshot.ring, partition, &passed_over);
        self.request.exchange.count_retry();
        self.view = view;
    }

    fn answer(&mut self, response: Response) {
        if let Some(caller) = self.caller.take() {
            let _ = caller.send(response);
        }
    }

    /// The error for the caller, with what each member answered.
    fn describe(&self, error: &Error) -> ProxyError {
        let partition = self.view.snapshot.partition(self.request.key_hash);
        let mut detail = format!("partition {partition}: {error}");
        for copy in self.write.current_copies() {
            detail += &format!("; {}", self.copies.describe(copy));
        }
        let cause = match error {
            // A 503 tells the caller that no member can have the write.
            _ if !self.write.may_have_been_processed() => Cause::NoLiveReplica,
            Error::NewcomerFailed => Cause::NewcomerFailed,
            Error::RefusalInDoubt => Cause::Moved,
            _ => Cause::NoQuorum,
        };
        ProxyError::new(cause, detail)
    }
}

fn stopping_error() -> ProxyError {
    ProxyError::new(Cause::MemberFailed, "the proxy is stopping")
}
