//! Runs one replicated write: sends it, waits for a quorum, and lets the other replicas finish.

use super::member_write::{self, MemberWrite, WriteState};
use super::quorum::{Quorum, Tally, write_error};
use crate::proxy::forward::MemberResponse;
use crate::proxy::message::{Cause, ProxyError};
use crate::proxy::route::choose::Chooser;
use crate::proxy::route::request::KeyedRequest;
use crate::proxy::route::ring_wait::RingWait;
use crate::proxy::state::{BackgroundTasks, Snapshot, WorkerRing, WorkerSnapshot};
use crate::proxy::upstream::{Peer, Pool};
use crate::ring::MemberId;
use crate::ring::routing::Write;
use futures::future::LocalBoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

/// The memory, for each member and worker, that writes may hold after the caller has its response.
const MAX_BACKLOG_BYTES: usize = 4 << 20;
/// Charged to each such write for its connection, besides its body.
const WRITE_OVERHEAD_BYTES: usize = 32 << 10;
/// A replica may hold up the others' upload for this long, plus half of the time since it began.
const STALL_GRACE: Duration = Duration::from_millis(500);
const STALL_CHECK_INTERVAL: Duration = Duration::from_millis(50);

/// The write gets a task of its own, so that it goes on to the other replicas after the caller has
/// been answered, or has gone.
pub async fn write(
    request: Rc<KeyedRequest>,
    view: Rc<WorkerSnapshot>,
    ring: &Rc<WorkerRing>,
    background: &BackgroundTasks,
) -> Result<MemberResponse, ProxyError> {
    let mut coordinator = Coordinator {
        request,
        ring: ring.clone(),
        writes: Vec::new(),
        in_flight: FuturesUnordered::new(),
        stalled_for: Duration::ZERO,
    };
    let (sender, receiver) = oneshot::channel();
    let token = background.token();
    tokio::task::spawn_local(async move {
        let result = coordinator.reach_quorum(view).await;
        let _ = sender.send(result);
        coordinator.finish_remaining().await;
        drop(token);
    });
    match receiver.await {
        Ok(result) => result,
        Err(_) => Err(ProxyError::new(
            Cause::MemberFailed,
            "the proxy is stopping",
        )),
    }
}

struct Coordinator {
    request: Rc<KeyedRequest>,
    ring: Rc<WorkerRing>,
    /// All that have been sent, under any version of the ring.
    writes: Vec<MemberWrite>,
    /// Each gives its index in `writes`, and how it ended.
    in_flight: FuturesUnordered<LocalBoxFuture<'static, (usize, WriteState)>>,
    /// How long slow replicas have held up the upload.
    stalled_for: Duration,
}

impl Coordinator {
    async fn reach_quorum(
        &mut self,
        mut view: Rc<WorkerSnapshot>,
    ) -> Result<MemberResponse, ProxyError> {
        let mut ring_wait = RingWait::default();
        // Under `write: Primary`, the members that could not be reached.
        let mut tried = Vec::new();
        loop {
            let quorum = self.send_to_all(&view, &tried)?;
            if let Some(response) = self.await_quorum(&quorum).await? {
                return Ok(response);
            }

            let was_misdirected = quorum
                .participants()
                .any(|index| self.writes[index].has_failed_with(Cause::Misdirected));
            if was_misdirected {
                let newer_view = self.await_newer_ring(&view.snapshot, &mut ring_wait).await;
                view = newer_view.ok_or_else(|| quorum.error(&self.writes))?;
            } else if let Some(primary) = self.unreachable_primary(&quorum, &view.snapshot) {
                tried.push(primary);
            } else {
                return Err(quorum.error(&self.writes));
            }
            self.request.exchange.count_retry();
        }
    }

    /// Sends to each voter that is up and to each newcomer, unless it may already have the write.
    fn send_to_all(
        &mut self,
        view: &Rc<WorkerSnapshot>,
        tried: &[Arc<Peer>],
    ) -> Result<Quorum, ProxyError> {
        let snapshot = &view.snapshot;
        let partition = snapshot.partition(self.request.key_hash);
        let row = snapshot.row(partition);
        let mode = snapshot.routing().write;
        let voters: Vec<MemberId> = match mode {
            Write::Primary => {
                Vec::from_iter(Chooser::for_write(snapshot, partition).next_member(tried))
            }
            Write::Quorum | Write::All => row
                .iter()
                .copied()
                .filter(|&member| snapshot.is_up(member))
                .collect(),
        };
        let needed = mode.needed(row.len());

        if voters.len() < needed {
            let up = voters.len();
            return Err(self.no_quorum(format!(
                "{up} replicas of partition {partition} are up, and {needed} must answer"
            )));
        }
        self.check_handoff(snapshot, partition)?;

        Ok(Quorum {
            voters: self.send_to_each(view, &voters)?,
            needed,
            newcomers: self.send_to_each(view, snapshot.layout().newcomers(partition))?,
        })
    }

    /// Fails if a hand-off could lose this write after it was acknowledged.
    fn check_handoff(&self, snapshot: &Snapshot, partition: usize) -> Result<(), ProxyError> {
        let layout = snapshot.layout();
        let newcomers = layout.newcomers(partition);
        if let Some(&down) = newcomers.iter().find(|&&member| !snapshot.is_up(member)) {
            let name = layout.name_of(down);
            return Err(self.no_quorum(format!(
                "{name}, which gains partition {partition}, is down"
            )));
        }

        let may_have_been_dropped = |write: &MemberWrite| {
            write.may_have_been_processed() && !layout.keeps_writes_from(partition, write.version)
        };
        if self.writes.iter().any(may_have_been_dropped) {
            return Err(self.no_quorum(format!(
                "partition {partition} changed twice while this write was under way"
            )));
        }
        Ok(())
    }

    /// Returns the index in `writes` for each of the members.
    fn send_to_each(
        &mut self,
        view: &Rc<WorkerSnapshot>,
        members: &[MemberId],
    ) -> Result<Vec<usize>, ProxyError> {
        members
            .iter()
            .map(|&member| self.send_once(view, member))
            .collect()
    }

    fn send_once(
        &mut self,
        view: &Rc<WorkerSnapshot>,
        member: MemberId,
    ) -> Result<usize, ProxyError> {
        let pool = view.pool(member);
        let is_earlier_write = |write: &MemberWrite| {
            Arc::ptr_eq(&write.pool.peer, &pool.peer) && write.may_have_been_processed()
        };
        if let Some(index) = self.writes.iter().position(is_earlier_write) {
            return Ok(index);
        }

        let Some(body) = self.request.exchange.body.reader() else {
            let detail =
                "the write must be sent again, and its body is too large to have been kept";
            return Err(self.no_quorum(detail.to_owned()));
        };
        let index = self.writes.len();
        self.writes.push(MemberWrite {
            pool: pool.clone(),
            body_reader: body.id(),
            version: view.snapshot.version(),
            state: WriteState::Pending,
        });

        let sending = member_write::send(self.request.clone(), view.clone(), member, body);
        let finished = sending.map(move |result| match result {
            Ok(answer) => (index, WriteState::Answered(answer)),
            Err(failure) => (index, WriteState::Failed(failure)),
        });
        self.in_flight.push(finished.boxed_local());
        Ok(index)
    }

    /// Waits until enough members agree. Returns `None` once too few can.
    async fn await_quorum(
        &mut self,
        quorum: &Quorum,
    ) -> Result<Option<MemberResponse>, ProxyError> {
        let request = self.request.clone();
        let exchange = &request.exchange;
        loop {
            match quorum.tally(&self.writes) {
                Tally::Reached(winner) => return Ok(self.writes[winner].take_response()),
                Tally::Unreachable => return Ok(None),
                Tally::Undecided => {}
            }
            if exchange.is_past_deadline() {
                return Err(exchange.timeout_error());
            }

            tokio::select! {
                () = self.await_one_write() => {}
                () = sleep_until(exchange.deadline()) => {}
                () = sleep(STALL_CHECK_INTERVAL), if exchange.body.is_streaming() => {
                    self.cancel_slow_uploads(quorum);
                }
            }
        }
    }

    /// A body that is too large to buffer moves at its slowest reader's pace. This cancels the
    /// replicas that keep a whole quorum waiting for too long.
    fn cancel_slow_uploads(&mut self, quorum: &Quorum) {
        let exchange = &self.request.exchange;
        let stall = exchange.body.stall();
        let is_slowest = |reader| stall.slowest_readers.contains(&reader);

        let newcomer_is_slowest = quorum
            .newcomers
            .iter()
            .any(|&index| is_slowest(self.writes[index].body_reader));
        let extra_newcomers = quorum
            .newcomers
            .iter()
            .filter(|index| !quorum.voters.contains(index))
            .count();
        let quorum_is_waiting = stall.waiting_readers >= quorum.needed + extra_newcomers;
        if newcomer_is_slowest || !quorum_is_waiting {
            return;
        }

        self.stalled_for += STALL_CHECK_INTERVAL;
        if self.stalled_for > STALL_GRACE + exchange.started_at.elapsed() / 2 {
            exchange.body.cancel_readers(is_slowest);
        }
    }

    /// A newer version of the same ring. Versions under another id cannot be compared.
    async fn await_newer_ring(
        &mut self,
        used: &Snapshot,
        ring_wait: &mut RingWait,
    ) -> Option<Rc<WorkerSnapshot>> {
        let view = ring_wait
            .newer_ring(&self.request, used, &self.ring)
            .await?;
        if view.snapshot.id_header != used.id_header {
            return None;
        }
        // The writes that are still in flight may be about to get a 421 too.
        self.await_all_writes(ring_wait.deadline(&self.request))
            .await;
        Some(view)
    }

    /// Under `write: Primary`, the one voter, if the write never reached it.
    fn unreachable_primary(&self, quorum: &Quorum, snapshot: &Snapshot) -> Option<Arc<Peer>> {
        if snapshot.routing().write != Write::Primary {
            return None;
        }
        let write = &self.writes[*quorum.voters.first()?];
        write
            .has_failed_with(Cause::NoLiveReplica)
            .then(|| write.pool.peer.clone())
    }

    /// Lets the other replicas finish, within the timeout and their backlogs.
    async fn finish_remaining(mut self) {
        let deadline = self.request.exchange.deadline();
        let bytes = self.request.exchange.body.buffered_bytes() + WRITE_OVERHEAD_BYTES;
        let pending = self.writes.iter().filter(|write| write.is_pending());
        let pools: Vec<Rc<Pool>> = pending.map(|write| write.pool.clone()).collect();

        let has_room = |pool: &Rc<Pool>| pool.backlog_bytes.get() + bytes <= MAX_BACKLOG_BYTES;
        if pools.iter().any(has_room) {
            for pool in &pools {
                pool.backlog_bytes.update(|backlog| backlog + bytes);
            }
            self.await_all_writes(deadline).await;
            for pool in &pools {
                pool.backlog_bytes.update(|backlog| backlog - bytes);
            }
        }

        let metrics = &self.request.exchange.context.metrics;
        metrics.abandoned_writes.inc_by(self.in_flight.len() as u64);
        self.in_flight.clear();
        for write in self.writes {
            if let WriteState::Answered(mut answer) = write.state {
                let _ = timeout_at(deadline, answer.response.discard_body()).await;
            }
        }
    }

    async fn await_one_write(&mut self) {
        if let Some((index, state)) = self.in_flight.next().await {
            self.writes[index].state = state;
        }
    }

    async fn await_all_writes(&mut self, deadline: Instant) {
        while !self.in_flight.is_empty() {
            if timeout_at(deadline, self.await_one_write()).await.is_err() {
                return;
            }
        }
    }

    fn no_quorum(&self, detail: String) -> ProxyError {
        write_error(Cause::NoQuorum, detail, &self.writes)
    }
}
