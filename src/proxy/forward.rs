//! Sends a request to one member, and to the next where that is safe.

use super::attempt::{Answer, Exchange, Failure, Stamp};
use super::refusal::{Cause, Refusal};
use super::reply::{Claim, Outcome};
use super::worker::View;
use super::{choose, pool::Pool, replay::RequestBody, snapshot::Snapshot};
use crate::ring::routing::Read;
use http::StatusCode;
use std::{io, pin::pin, rc::Rc, time::Duration};
use tokio::time::{Instant, sleep_until};

/// How long a request waits, over all its tries, for a newer ring after a 421.
pub const MISDIRECTED_PATIENCE: Duration = Duration::from_secs(1);
/// How often a request that has no response yet looks at whether it still makes sense to wait.
const LOOK_EVERY: Duration = Duration::from_secs(1);

pub fn no_live_replica(partition: usize) -> Refusal {
    Cause::NoLiveReplica.because(format!(
        "no member that may take partition {partition} is up"
    ))
}

pub fn misdirected(member: &str) -> Refusal {
    Cause::Misdirected.because(format!("{member} answered 421, and no newer ring has come"))
}

impl Exchange {
    /// Waits briefly for a ring that differs from `view`'s. `patience` is when all of a request's waits end.
    pub async fn newer_view(
        &self,
        view: &View,
        patience: &mut Option<Instant>,
    ) -> Option<Rc<View>> {
        let until = *patience
            .get_or_insert_with(|| (Instant::now() + MISDIRECTED_PATIENCE).min(self.deadline()));
        let (layout, peers) = (
            &view.snapshot.ring.layout,
            view.snapshot.row(view.snapshot.partition(self.hash)),
        );
        let moved_on = |now: &Snapshot| {
            let same = (&now.ring.layout.id, now.ring.version()) == (&layout.id, layout.version);
            !same
                || peers.iter().any(|&member| {
                    !std::sync::Arc::ptr_eq(now.peer(member), view.snapshot.peer(member))
                })
        };
        (Instant::now() < until).then_some(())?;
        self.worker.wait_for(until, moved_on).await
    }
}

pub enum Forwarded {
    Done(Result<Outcome, Refusal>),
    /// Nothing took the request, and the newer ring may route it another way.
    Again(Rc<View>),
}

pub async fn to_one(
    exchange: &Exchange,
    view: &Rc<View>,
    mode: Read,
    patience: &mut Option<Instant>,
) -> Forwarded {
    let snapshot = &view.snapshot;
    let partition = snapshot.partition(exchange.hash);
    let stamp = Stamp {
        view: view.clone(),
        partition,
    };
    let (mut tried, mut last): (_, Option<Failure>) = (Vec::new(), None);
    while let Some(member) = choose::next(snapshot, partition, mode, &tried) {
        let body = match &last {
            Some(failure) => exchange
                .retry_after(failure)
                .inspect(|_| _ = exchange.worker.shared.metrics.retries.inc()),
            None => exchange.body.reader(),
        };
        let Some(body) = body else { break };
        let (pool, claim) = (
            view.pool(member),
            Claim::new(snapshot, exchange.hash, member, mode),
        );
        let failure = match watch_over(exchange, pool, Some(&stamp), body, &claim).await {
            Ok(answer) if answer.response.status() != StatusCode::MISDIRECTED_REQUEST => {
                return Forwarded::Done(Ok(Outcome::streamed(answer, Some(partition), claim)));
            }
            Ok(_) => Failure {
                sent: false,
                refusal: misdirected(&pool.peer.name),
            },
            Err(failure) => failure,
        };
        exchange.body.cut_off(|_| true);
        match failure.refusal.cause {
            Cause::Misdirected if exchange.body.reader().is_some() => {
                if let Some(newer) = Box::pin(exchange.newer_view(view, patience)).await {
                    return Forwarded::Again(newer);
                }
                // The next replica's guard may be as stale as this sidecar, and take a write that the primary lacks.
                if snapshot.ring.layout.handoffs.is_some() && !exchange.head.is_read() {
                    return Forwarded::Done(Err(failure.refusal));
                }
            }
            Cause::Misdirected => {
                let why = format!(
                    "{} answered 421, and the body is too large to send again",
                    pool.peer.name
                );
                return Forwarded::Done(Err(Cause::Misdirected.because(why)));
            }
            Cause::Timeout | Cause::Moved | Cause::BadRequest => {
                return Forwarded::Done(Err(failure.refusal));
            }
            _ => {}
        }
        last = Some(failure);
        tried.push(pool.peer.clone());
    }
    // The ring may have moved on while members were being tried.
    let unsent = last
        .as_ref()
        .is_some_and(|last| last.refusal.cause == Cause::NoLiveReplica);
    if let Some(newer) = exchange
        .worker
        .view()
        .filter(|newer| unsent && newer.snapshot.ring.version() != snapshot.ring.version())
        && Instant::now() < exchange.deadline()
    {
        return Forwarded::Again(newer);
    }
    Forwarded::Done(Err(
        last.map_or_else(|| no_live_replica(partition), |failure| failure.refusal)
    ))
}

/// Delivers, but gives up at the deadline, when the member's node has died, or when a stream's partition has moved.
pub async fn watch_over(
    exchange: &Exchange,
    pool: &Rc<Pool>,
    stamp: Option<&Stamp>,
    body: RequestBody,
    claim: &Claim,
) -> Result<Box<Answer>, Failure> {
    let mut delivery = pin!(exchange.deliver(pool, stamp, body));
    tokio::select! {
        biased;
        done = &mut delivery => return done,
        () = exchange.worker.alarms.at(exchange.began + exchange.timeout.min(LOOK_EVERY)) => {}
    }
    tokio::select! {
        biased;
        done = delivery => done,
        refusal = Box::pin(give_up(exchange, pool, claim)) => Err(Failure { sent: true, refusal }),
    }
}

async fn give_up(exchange: &Exchange, pool: &Rc<Pool>, claim: &Claim) -> Refusal {
    let connect_timeout = exchange.worker.connect_timeout();
    let late = async {
        while Instant::now() < exchange.deadline() {
            sleep_until(exchange.deadline()).await;
        }
        // Waiting for the caller's next bytes is no fault of the member's.
        if !exchange.body.is_streaming() {
            pool.peer.failed(connect_timeout);
        }
        exchange.timed_out()
    };
    let moved = async {
        let refusal = claim.clone().expired(exchange.worker.shared.clone()).await;
        if exchange.body.is_streaming() || claim.check_not_cut().is_err() {
            refusal
        } else {
            std::future::pending().await
        }
    };
    // A node that has died resets nothing, so its pooled connections look merely slow. A new one tells.
    let dead = async {
        loop {
            if pool
                .last_check
                .get()
                .is_none_or(|last| last.elapsed() >= LOOK_EVERY)
            {
                pool.last_check.set(Some(Instant::now()));
                let silent = |error: io::Error| {
                    matches!(
                        error.kind(),
                        io::ErrorKind::TimedOut | io::ErrorKind::HostUnreachable
                    )
                };
                pool.silent
                    .set(pool.peer.connect(connect_timeout).await.is_err_and(silent));
                if pool.silent.get() {
                    pool.peer.pass_over(connect_timeout);
                }
            }
            let repeatable =
                exchange.head.method.is_idempotent() && exchange.body.reader().is_some();
            if pool.silent.get() && pool.peer.is_suspect() && repeatable {
                return Failure::new(true, &pool.peer.name, "it has stopped answering").refusal;
            }
            tokio::time::sleep(LOOK_EVERY / 4).await;
        }
    };
    tokio::select! {
        refusal = late => refusal,
        refusal = moved => refusal,
        refusal = dead => refusal,
    }
}
