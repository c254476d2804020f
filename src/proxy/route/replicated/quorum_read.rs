//! Runs one read under `read: Quorum`, under one version of the ring.

use super::backlog::BacklogShare;
use super::member_read;
use super::slow_upload::SlowUploads;
use crate::proxy::forward::{Exchange, Failure, MemberResponse, Processed};
use crate::proxy::message::{Cause, ProxyError, ReaderId};
use crate::proxy::route::failover::Outcome;
use crate::proxy::route::request::KeyedRequest;
use crate::proxy::route::ring_wait::{self, RingWait};
use crate::proxy::state::{WorkerRing, WorkerSnapshot};
use crate::replication::read::{Decision, QuorumRead};
use crate::ring::MemberId;
use futures::FutureExt;
use futures::future::{self, LocalBoxFuture, poll_fn};
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;
use tokio::time::{sleep_until, timeout};

/// A read that lost is finished within these limits, since cancelling it would cost a connection.
const LOSER_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_LOSER_BYTES: usize = 64 << 10;

type MemberResult = Result<MemberResponse, Failure>;

struct MemberRead {
    member: MemberId,
    /// `None` if the body could not be sent again.
    body_reader: Option<ReaderId>,
    state: State,
}

enum State {
    Pending(LocalBoxFuture<'static, MemberResult>),
    Ended(MemberResult),
}

impl MemberRead {
    fn is_read_by_one_of(&self, readers: &[ReaderId]) -> bool {
        self.body_reader
            .is_some_and(|reader| readers.contains(&reader))
    }
}

pub async fn read(
    request: &Rc<KeyedRequest>,
    view: &Rc<WorkerSnapshot>,
    ring: &WorkerRing,
    ring_wait: &mut RingWait,
) -> Outcome {
    let exchange = &request.exchange;
    let snapshot = &*view.snapshot;
    let partition = snapshot.partition(request.key_hash);
    let mut quorum = match QuorumRead::new(&snapshot.ring, partition) {
        Ok(quorum) => quorum,
        Err(error) => {
            let detail = format!("partition {partition}: {error}");
            return Outcome::Error(ProxyError::new(Cause::NoLiveReplica, detail));
        }
    };
    exchange.body.cancel_all_readers();
    let members = quorum.members();
    let mut reads: Vec<_> = members.map(|member| start(request, view, member)).collect();

    let mut slow_uploads = SlowUploads::default();
    while quorum.decision() == Decision::Undecided {
        if exchange.is_past_deadline() {
            return Outcome::Error(exchange.timeout_error());
        }
        let may_start_again = quorum.was_misdirected() && exchange.body.is_fully_buffered();
        let newer_ring = ring_wait::next_ring(request, snapshot, ring);
        tokio::select! {
            biased;
            () = record_next(&mut reads, &mut quorum) => {}
            Some(view) = newer_ring, if may_start_again => return Outcome::Reroute(view),
            () = sleep_until(exchange.deadline()) => {}
            () = SlowUploads::next_check(exchange) => slow_uploads.check(exchange, |slow| {
                let keeps_up = |read: &&MemberRead| !read.is_read_by_one_of(slow);
                let fast = reads.iter().filter(keeps_up).map(|read| read.member);
                quorum.can_succeed_with(|member| fast.clone().any(|fast| fast == member))
            }),
        }
    }

    if let Decision::Respond(winner) = quorum.decision()
        && let Some(response) = take_winner(&mut reads, winner, exchange, view)
    {
        return Outcome::Response(response);
    }
    let error = no_quorum(reads, partition, view);
    if quorum.was_misdirected()
        && exchange.body.can_replay()
        && let Some(newer_view) = ring_wait.newer_ring(request, snapshot, ring).await
    {
        return Outcome::Reroute(newer_view);
    }
    Outcome::Error(error)
}

fn start(request: &Rc<KeyedRequest>, view: &Rc<WorkerSnapshot>, member: MemberId) -> MemberRead {
    let body = request.exchange.body.reader();
    let body_reader = body.as_ref().map(|body| body.id());
    let sending = match body {
        Some(body) => member_read::send(request.clone(), view.clone(), member, body).boxed_local(),
        None => {
            let name = &view.snapshot.peer(member).name;
            future::err(Failure::too_large_to_resend(name)).boxed_local()
        }
    };
    MemberRead {
        member,
        body_reader,
        state: State::Pending(sending),
    }
}

/// Waits until one more member's read has ended.
async fn record_next(reads: &mut [MemberRead], quorum: &mut QuorumRead) {
    poll_fn(|cx| {
        for read in reads.iter_mut() {
            if let State::Pending(sending) = &mut read.state
                && let Poll::Ready(result) = sending.poll_unpin(cx)
            {
                quorum.record(read.member, member_read::outcome(&result));
                read.state = State::Ended(result);
                return Poll::Ready(());
            }
        }
        Poll::Pending
    })
    .await;
}

/// Takes the winner's response, and lets go of the others.
fn take_winner(
    reads: &mut Vec<MemberRead>,
    winner: MemberId,
    exchange: &Exchange,
    view: &WorkerSnapshot,
) -> Option<MemberResponse> {
    let mut response = None;
    for read in reads.drain(..) {
        match read.state {
            State::Ended(result) if read.member == winner => response = result.ok(),
            // A loser that stayed would hold up the rest of the winner's upload.
            _ if exchange.body.is_streaming() => {
                let is_its_reader = |reader| Some(reader) == read.body_reader;
                exchange.body.cancel_readers(is_its_reader);
            }
            state => {
                let pool = view.pool(read.member);
                if let Some(share) = BacklogShare::for_read(pool, exchange.body.buffered_bytes()) {
                    tokio::task::spawn_local(timeout(LOSER_TIMEOUT, finish_loser(state, share)));
                }
            }
        }
    }
    response
}

async fn finish_loser(state: State, _share: BacklogShare) {
    let result = match state {
        State::Pending(sending) => sending.await,
        State::Ended(result) => result,
    };
    if let Ok(mut response) = result {
        let _ = response.buffer_body(MAX_LOSER_BYTES).await;
    }
}

/// The error for the caller, with what each member answered.
fn no_quorum(reads: Vec<MemberRead>, partition: usize, view: &WorkerSnapshot) -> ProxyError {
    let mut detail = format!("partition {partition}: too few replicas answered the read");
    let mut cause = Cause::NoLiveReplica;
    for read in reads {
        let member = &view.snapshot.peer(read.member).name;
        let (answer, processed) = match read.state {
            State::Pending(_) => (format!("{member} has not answered"), Processed::Maybe),
            State::Ended(Ok(response)) => {
                let status = response.status().as_u16();
                (format!("{member} answered {status}"), Processed::Maybe)
            }
            State::Ended(Err(failure)) => (failure.error.detail.into_owned(), failure.processed),
        };
        detail += &format!("; {answer}");
        if processed == Processed::Maybe {
            cause = Cause::NoQuorum;
        }
    }
    ProxyError::new(cause, detail)
}
