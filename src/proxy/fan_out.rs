//! Sends a write to several members at once, and answers when enough of them agree.

use super::attempt::{Exchange, Failure, Stamp};
use super::forward::misdirected;
use super::refusal::{Cause, Refusal};
use super::reply::{Claim, Outcome};
use super::{choose, headers, peer::Peer, pool::Pool, replay::RequestBody, worker::View};
use crate::ring::MemberId;
use crate::ring::routing::{Read, Write};
use futures::{FutureExt, StreamExt, future::LocalBoxFuture, stream::FuturesUnordered};
use http::{HeaderMap, StatusCode};
use http_body_util::BodyExt;
use hyper::body::Frame;
use std::{rc::Rc, sync::Arc, time::Duration};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

/// What unfinished writes to one member may hold, on one worker, and the least that each is charged for its connection.
const BACKLOG_BYTES: usize = 4 << 20;
const WRITE_BYTES: usize = 32 << 10;
/// How much of a response is read before it counts: a member may send its headers before it has done the write.
const RESPONSE_BYTES: usize = 256 << 10;
/// A replica may hold the others' upload up for this long, plus half of the time since it began.
const STALL_GRACE: Duration = Duration::from_millis(500);
const STALL_TICK: Duration = Duration::from_millis(50);

/// Responses are alike when both are 2xx or have the same status, and have the same gRPC status, if any.
#[derive(Clone, PartialEq)]
struct Verdict(StatusCode, Option<http::HeaderValue>);

enum Vote {
    Pending,
    Cast(Verdict, Box<Outcome>),
    Failed(Failure),
    /// The caller has been given this response.
    Passed,
}

struct Leg {
    pool: Rc<Pool>,
    reader: usize,
    /// The ring that it was sent under.
    version: u64,
    vote: Vote,
}

impl Verdict {
    fn is_success(&self) -> bool {
        self.0.is_success() && self.1.as_ref().is_none_or(|code| code == "0")
    }
}

impl Leg {
    fn may_have_it(&self) -> bool {
        !matches!(self.vote, Vote::Failed(Failure { sent: false, .. }))
    }

    /// `None` until it has answered or failed.
    fn succeeded(&self) -> Option<bool> {
        match &self.vote {
            Vote::Pending => None,
            vote => Some(matches!(vote, Vote::Cast(verdict, _) if verdict.is_success())),
        }
    }

    fn take_outcome(&mut self) -> Option<Outcome> {
        match std::mem::replace(&mut self.vote, Vote::Passed) {
            Vote::Cast(_, outcome) => Some(*outcome),
            _ => None,
        }
    }
}

struct FanOut {
    exchange: Rc<Exchange>,
    legs: Vec<Leg>,
    running: FuturesUnordered<LocalBoxFuture<'static, (usize, Vote)>>,
    stalled: Duration,
}

/// Who must agree, under one version of the ring.
struct Ballot {
    /// Legs, in the row's order.
    voters: Vec<usize>,
    needed: usize,
    /// The newcomers' legs, which must all succeed.
    incoming: Vec<usize>,
}

/// The write has a task of its own, so that it goes on to the other replicas after the caller is answered, or gone.
pub async fn to_many(exchange: Rc<Exchange>, view: Rc<View>) -> Result<Outcome, Refusal> {
    let (sender, answer) = oneshot::channel();
    let background = exchange.worker.shared.background.clone();
    let mut write = FanOut {
        exchange,
        legs: Vec::new(),
        running: FuturesUnordered::new(),
        stalled: Duration::ZERO,
    };
    tokio::task::spawn_local(async move {
        let _ = sender.send(write.decide(view).await);
        write.finish().await;
        drop(background);
    });
    answer
        .await
        .unwrap_or_else(|_| Err(Cause::MemberFailed.because("the proxy is stopping")))
}

impl FanOut {
    async fn decide(&mut self, mut view: Rc<View>) -> Result<Outcome, Refusal> {
        // Under `Primary`, the members that could not be reached.
        let (mut patience, mut tried) = (None, Vec::new());
        let id = view.snapshot.id.clone();
        loop {
            let ballot = self.launch(&view, &tried)?;
            if let Some(outcome) = self.count(&ballot).await? {
                return Ok(outcome);
            }
            let failed = |at: &usize, cause| matches!(&self.legs[*at].vote, Vote::Failed(failure) if failure.refusal.cause == cause);
            if ballot
                .voters
                .iter()
                .chain(&ballot.incoming)
                .any(|at| failed(at, Cause::Misdirected))
            {
                let newer = self
                    .exchange
                    .newer_view(&view, &mut patience)
                    .await
                    .filter(|newer| newer.snapshot.id == id);
                view = newer.ok_or_else(|| self.disagreement(&ballot))?;
                // Those still running may be about to be turned away too.
                while timeout_at(patience.unwrap_or_else(Instant::now), self.next_vote()).await
                    == Ok(true)
                {}
            } else if view.snapshot.routing().write == Write::Primary
                && failed(&ballot.voters[0], Cause::NoLiveReplica)
            {
                tried.push(self.legs[ballot.voters[0]].pool.peer.clone());
            } else {
                return Err(self.disagreement(&ballot));
            }
            self.exchange.worker.shared.metrics.retries.inc();
        }
    }

    /// Sends to each voter that is up and to each newcomer, but for those that may already have the request.
    fn launch(&mut self, view: &Rc<View>, tried: &[Arc<Peer>]) -> Result<Ballot, Refusal> {
        let (snapshot, layout) = (&view.snapshot, &view.snapshot.ring.layout);
        let (partition, write) = (
            snapshot.partition(self.exchange.hash),
            snapshot.routing().write,
        );
        let is_up = |member: &MemberId| snapshot.up[usize::from(*member)];
        let voters: Vec<MemberId> = match write {
            Write::Primary => choose::next(snapshot, partition, Read::Primary, tried)
                .into_iter()
                .collect(),
            _ => snapshot
                .row(partition)
                .iter()
                .copied()
                .filter(is_up)
                .collect(),
        };
        let needed = write.needed(snapshot.row(partition).len());
        let cannot = |why: String| self.cause(Cause::NoQuorum).because(why);
        if voters.len() < needed {
            return Err(cannot(format!(
                "{} replicas of partition {partition} are up, and {needed} must answer",
                voters.len()
            )));
        }
        if let Some(&down) = layout
            .incoming(partition)
            .iter()
            .find(|member| !is_up(member))
        {
            return Err(cannot(format!(
                "{}, which gains partition {partition}, is down",
                layout.name_of(down)
            )));
        }
        if self
            .legs
            .iter()
            .any(|leg| leg.may_have_it() && !layout.keeps_writes_from(partition, leg.version))
        {
            return Err(cannot(format!(
                "partition {partition} changed twice while this write was under way"
            )));
        }
        let mut send = |members: &[MemberId]| {
            members
                .iter()
                .map(|&member| self.leg_to(view, partition, member))
                .collect::<Option<Vec<_>>>()
        };
        let (voters, incoming) = send(&voters)
            .zip(send(layout.incoming(partition)))
            .ok_or_else(|| {
                self.cause(Cause::NoQuorum).because(
                    "the write must be sent again, and its body is too large to have been kept",
                )
            })?;
        Ok(Ballot {
            voters,
            needed,
            incoming,
        })
    }

    fn leg_to(&mut self, view: &Rc<View>, partition: usize, member: MemberId) -> Option<usize> {
        let (pool, snapshot) = (view.pool(member), &view.snapshot);
        if let Some(at) = self
            .legs
            .iter()
            .position(|leg| Arc::ptr_eq(&leg.pool.peer, &pool.peer) && leg.may_have_it())
        {
            return Some(at);
        }
        let (at, body) = (self.legs.len(), self.exchange.body.reader()?);
        self.legs.push(Leg {
            pool: pool.clone(),
            reader: body.id,
            version: snapshot.ring.version(),
            vote: Vote::Pending,
        });
        let claim = Claim::new(snapshot, self.exchange.hash, member, Read::Nearest);
        let vote = vote(
            self.exchange.clone(),
            pool.clone(),
            Stamp {
                view: view.clone(),
                partition,
            },
            body,
            claim,
        );
        self.running.push(
            vote.map(move |vote| (at, vote.unwrap_or_else(Vote::Failed)))
                .boxed_local(),
        );
        Some(at)
    }

    /// `cause`, unless no member can have the write: a 503 tells the caller that.
    fn cause(&self, cause: Cause) -> Cause {
        if self.legs.iter().any(Leg::may_have_it) {
            cause
        } else {
            Cause::NoLiveReplica
        }
    }

    async fn next_vote(&mut self) -> bool {
        self.running
            .next()
            .await
            .map(|(at, vote)| self.legs[at].vote = vote)
            .is_some()
    }

    /// Waits until enough agree, or too few can.
    async fn count(&mut self, ballot: &Ballot) -> Result<Option<Outcome>, Refusal> {
        let exchange = self.exchange.clone();
        loop {
            let votes = || ballot.voters.iter().map(|&at| &self.legs[at].vote);
            let support = |at: usize| match &self.legs[at].vote {
                Vote::Cast(verdict, _) => votes()
                    .filter(|vote| matches!(vote, Vote::Cast(other, _) if other == verdict))
                    .count(),
                _ => 0,
            };
            let pending = votes().filter(|vote| matches!(vote, Vote::Pending)).count();
            let most = ballot
                .voters
                .iter()
                .map(|&at| support(at))
                .max()
                .unwrap_or(0);
            if let Some(&winner) = ballot
                .voters
                .iter()
                .find(|&&at| support(at) >= ballot.needed)
            {
                let newcomers = || ballot.incoming.iter().map(|&at| self.legs[at].succeeded());
                // A refusal acknowledges nothing, so it need not wait for the newcomers.
                if self.legs[winner].succeeded() == Some(false)
                    || newcomers().all(|it| it == Some(true))
                {
                    return Ok(self.legs[winner].take_outcome());
                }
                if newcomers().any(|it| it == Some(false)) {
                    return Ok(None);
                }
            }
            if most + pending < ballot.needed {
                return Ok(None);
            }
            if Instant::now() >= exchange.deadline() {
                return Err(exchange.timed_out());
            }
            tokio::select! {
                _ = self.next_vote() => {}
                () = sleep_until(exchange.deadline()) => {}
                () = sleep(STALL_TICK), if exchange.body.is_streaming() => self.shed_laggards(ballot),
            }
        }
    }

    /// A body too large to hold moves at the slowest reader's pace. One that a quorum keeps waiting for is cut off.
    fn shed_laggards(&mut self, ballot: &Ballot) {
        let (laggards, waiting) = self.exchange.body.laggards();
        let holds_up = |&at: &usize| laggards.contains(&self.legs[at].reader);
        let newcomers_apart = ballot
            .incoming
            .iter()
            .filter(|at| !ballot.voters.contains(at))
            .count();
        if waiting < ballot.needed + newcomers_apart || ballot.incoming.iter().any(holds_up) {
            return;
        }
        self.stalled += STALL_TICK;
        if self.stalled > STALL_GRACE + self.exchange.began.elapsed() / 2 {
            self.exchange
                .body
                .cut_off(|reader| laggards.contains(&reader));
        }
    }

    fn disagreement(&self, ballot: &Ballot) -> Refusal {
        let legs = ballot
            .voters
            .iter()
            .chain(&ballot.incoming)
            .map(|&at| &self.legs[at]);
        let said = |leg: &Leg| match &leg.vote {
            Vote::Pending | Vote::Passed => format!("{} has not answered", leg.pool.peer.name),
            Vote::Cast(_, outcome) => {
                format!(
                    "{} answered {}",
                    leg.pool.peer.name,
                    outcome.answer.response.status().as_u16()
                )
            }
            Vote::Failed(failure) => failure.refusal.detail.to_string(),
        };
        let said = legs.map(said).collect::<Vec<_>>().join("; ");
        match ballot
            .incoming
            .iter()
            .any(|&at| self.legs[at].succeeded() == Some(false))
        {
            true => self
                .cause(Cause::NewcomerFailed)
                .because(format!("a write must succeed at each newcomer too: {said}")),
            false => self
                .cause(Cause::NoQuorum)
                .because(format!("{} must answer alike: {said}", ballot.needed)),
        }
    }

    /// Lets the other replicas finish, within the timeout and each member's backlog, and reads their responses out.
    async fn finish(mut self) {
        let charge = self.exchange.body.bytes_held() + WRITE_BYTES;
        let is_pending = |leg: &&Leg| matches!(leg.vote, Vote::Pending);
        let behind: Vec<Rc<Pool>> = self
            .legs
            .iter()
            .filter(is_pending)
            .map(|leg| leg.pool.clone())
            .collect();
        let has_room = behind.is_empty()
            || behind
                .iter()
                .any(|pool| pool.backlog.get() + charge <= BACKLOG_BYTES);
        behind
            .iter()
            .for_each(|pool| pool.backlog.set(pool.backlog.get() + charge));
        let deadline = self.exchange.deadline();
        while has_room && timeout_at(deadline, self.next_vote()).await == Ok(true) {}
        behind
            .iter()
            .for_each(|pool| pool.backlog.set(pool.backlog.get() - charge));
        self.exchange
            .worker
            .shared
            .metrics
            .abandoned_writes
            .inc_by(self.running.len() as u64);
        self.running.clear();
        for leg in self.legs {
            if let Vote::Cast(_, mut outcome) = leg.vote {
                let body = outcome.answer.response.body_mut();
                let _ = timeout_at(deadline, async {
                    while matches!(body.frame().await, Some(Ok(_))) {}
                })
                .await;
            }
        }
    }
}

async fn vote(
    exchange: Rc<Exchange>,
    pool: Rc<Pool>,
    stamp: Stamp,
    body: RequestBody,
    claim: Claim,
) -> Result<Vote, Failure> {
    let answer = exchange.deliver(&pool, Some(&stamp), body).await?;
    let (status, name) = (answer.response.status(), &pool.peer.name);
    if status == StatusCode::MISDIRECTED_REQUEST {
        return Err(Failure {
            sent: false,
            refusal: misdirected(name),
        });
    }
    let grpc_status = |headers: &HeaderMap| headers.get("grpc-status").cloned();
    let mut outcome = Outcome::streamed(answer, Some(stamp.partition), claim);
    let whole = read_ahead(&mut outcome)
        .await
        .map_err(|error| Failure::new(true, name, error))?;
    let head = outcome.answer.response.headers();
    if !whole && headers::is_grpc(head) {
        return Err(Failure::new(
            true,
            name,
            format_args!("a replicated gRPC call's response has at most {RESPONSE_BYTES} bytes"),
        ));
    }
    let code = grpc_status(head).or_else(|| {
        outcome
            .read_ahead
            .back()
            .and_then(Frame::trailers_ref)
            .and_then(grpc_status)
    });
    Ok(Vote::Cast(
        Verdict(
            if status.is_success() {
                StatusCode::OK
            } else {
                status
            },
            code,
        ),
        Box::new(outcome),
    ))
}

/// Returns whether the response has ended.
async fn read_ahead(outcome: &mut Outcome) -> hyper::Result<bool> {
    let mut bytes = 0;
    while let Some(frame) = outcome
        .answer
        .response
        .body_mut()
        .frame()
        .await
        .transpose()?
    {
        bytes += frame.data_ref().map_or(0, |data| data.len().max(64));
        outcome.read_ahead.push_back(frame);
        if bytes > RESPONSE_BYTES {
            return Ok(false);
        }
    }
    Ok(true)
}
