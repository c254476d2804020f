//! A member's response on its way to the caller, and the closing of streams whose partition has moved.

use super::fence::Ticket;
use super::refusal::{Cause, Refusal};
use super::{
    Shared, attempt::Answer, from_caller::Busy, headers, peer::Peer, pool::Lease,
    snapshot::Snapshot, worker::Worker,
};
use crate::ring::headers::{RINGWAY_MEMBER, RINGWAY_PARTITION};
use crate::ring::{MemberId, routing::Read, table::has};
use bytes::Bytes;
use futures::{FutureExt, future::RemoteHandle};
use http::{Response, StatusCode, Version};
use hyper::body::{Body, Frame, Incoming, SizeHint};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use std::task::{Context, Poll, ready};
use std::{collections::VecDeque, io, pin::Pin, rc::Rc, sync::Arc};

/// The grounds on which a stream may stay open.
#[derive(Clone)]
pub enum Claim {
    Routed(Route),
    /// By a guard. A hand-off's own call has no ticket, and is never cut.
    Admitted(Option<Rc<Ticket>>),
}

/// Why a stream went to its member. It holds no table, as a stream may outlive many.
#[derive(Clone)]
pub struct Route {
    hash: u64,
    member: Arc<Peer>,
    was_replica: bool,
    /// The partition's primary then, if the choice of member followed from that.
    primary: Option<Arc<Peer>>,
}

impl Claim {
    pub fn new(snapshot: &Snapshot, hash: u64, member: MemberId, mode: Read) -> Self {
        let row = snapshot.row(snapshot.partition(hash));
        let was_replica = has(row, member);
        let primary = row
            .first()
            .filter(|_| mode == Read::Primary || !was_replica)
            .map(|&id| snapshot.peer(id).clone());
        Self::Routed(Route {
            hash,
            member: snapshot.peer(member).clone(),
            was_replica,
            primary,
        })
    }

    pub fn check_not_cut(&self) -> Result<(), Refusal> {
        if matches!(self, Self::Admitted(Some(ticket)) if ticket.is_cut()) {
            Err(moved())
        } else {
            Ok(())
        }
    }

    /// Resolves once the stream is to be closed.
    pub async fn expired(self, shared: Arc<Shared>) -> Refusal {
        match self {
            Self::Routed(route) => route.outlived(&shared).await,
            Self::Admitted(Some(ticket)) => ticket.cut().await,
            Self::Admitted(None) => std::future::pending().await,
        }
        moved()
    }
}

fn moved() -> Refusal {
    Cause::Moved.because("the key's partition has moved; connect again")
}

impl Route {
    fn holds(&self, snapshot: &Snapshot) -> bool {
        let mut names = snapshot
            .row(snapshot.partition(self.hash))
            .iter()
            .map(|&member| &snapshot.peer(member).name);
        let leads = |peer: &Peer| names.clone().next() == Some(&peer.name);
        let same_lead = self
            .primary
            .as_deref()
            .is_none_or(|primary| leads(primary) || leads(&self.member));
        same_lead && (!self.was_replica || names.any(|name| *name == self.member.name))
    }

    /// Resolves once the partition has been elsewhere for the drain time.
    async fn outlived(&self, shared: &Shared) {
        let mut snapshots = shared.snapshot.subscribe();
        let moved = |snapshot: &Option<Arc<Snapshot>>| {
            snapshot.as_deref().is_some_and(|now| !self.holds(now))
        };
        loop {
            let _ = snapshots.wait_for(moved).await;
            tokio::time::sleep(shared.options.drain_time.to_std()).await;
            if moved(&snapshots.borrow()) {
                return;
            }
        }
    }
}

pub struct Outcome {
    pub answer: Box<Answer>,
    /// What has been read of the body already.
    pub read_ahead: VecDeque<Frame<Bytes>>,
    partition: Option<usize>,
    claim: Claim,
}

/// What the reply depends on of the request.
pub struct Caller {
    pub worker: Rc<Worker>,
    pub version: Version,
    pub grpc: bool,
    pub upgrade: Option<OnUpgrade>,
    pub busy: Busy,
}

impl Outcome {
    pub fn streamed(answer: Box<Answer>, partition: Option<usize>, claim: Claim) -> Self {
        Self {
            answer,
            read_ahead: VecDeque::new(),
            partition,
            claim,
        }
    }

    pub fn into_response(self, caller: Caller) -> Result<Response<ReplyBody>, Refusal> {
        let Self {
            answer,
            read_ahead,
            partition,
            claim,
        } = self;
        let Answer { response, lease } = *answer;
        let (mut head, body) = response.into_parts();
        headers::prepare_response(&mut head, caller.version);
        if let Some(partition) = partition {
            head.headers
                .insert(RINGWAY_MEMBER, lease.pool.peer.header.clone());
            head.headers.insert(RINGWAY_PARTITION, partition.into());
        }
        if head.status == StatusCode::SWITCHING_PROTOCOLS {
            let unasked = || {
                Cause::MemberFailed.because(format!(
                    "{} switched protocols unasked",
                    lease.pool.peer.name
                ))
            };
            let ends = caller
                .upgrade
                .zip(head.extensions.remove::<OnUpgrade>())
                .ok_or_else(unasked)?;
            tokio::task::spawn_local(tunnel(
                ends,
                claim.expired(caller.worker.shared.clone()),
                (lease, caller.busy),
            ));
            return Ok(Response::from_parts(head, ReplyBody::own(None)));
        }
        let Caller {
            worker, grpc, busy, ..
        } = caller;
        let source = Source {
            body,
            worker,
            grpc,
            claim,
            expiry: None,
            failure: None,
            lease,
            busy,
        };
        let body = ReplyBody {
            ready: read_ahead,
            source: Some(source),
        };
        if let Some(source) = body
            .source
            .as_ref()
            .filter(|_| caller.version == Version::HTTP_10)
            && body.size_hint().exact().is_none()
        {
            source.busy.body_is_unframed();
        }
        Ok(Response::from_parts(head, body))
    }
}

async fn tunnel(
    (caller, member): (OnUpgrade, OnUpgrade),
    expiry: impl Future,
    _held: (Lease, Busy),
) {
    let Ok((caller, member)) = tokio::try_join!(caller, member) else {
        return;
    };
    let (mut caller, mut member) = (TokioIo::new(caller), TokioIo::new(member));
    tokio::select! {
        biased;
        _ = expiry => {}
        _ = tokio::io::copy_bidirectional(&mut caller, &mut member) => {}
    }
}

pub struct ReplyBody {
    ready: VecDeque<Frame<Bytes>>,
    source: Option<Source>,
}

struct Source {
    body: Incoming,
    worker: Rc<Worker>,
    grpc: bool,
    claim: Claim,
    /// Made only for a body that outlasts its first frame, so that a short one pays nothing.
    /// It has a task, because the body is not polled while the caller does not read.
    expiry: Option<RemoteHandle<Refusal>>,
    failure: Option<Refusal>,
    lease: Lease,
    busy: Busy,
}

impl ReplyBody {
    pub fn own(text: Option<String>) -> Self {
        Self {
            ready: text
                .map(|text| Frame::data(text.into()))
                .into_iter()
                .collect(),
            source: None,
        }
    }
}

impl Source {
    fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Refusal>>> {
        self.claim.check_not_cut()?;
        if let Some(Poll::Ready(refusal)) = self.expiry.as_mut().map(|expiry| expiry.poll_unpin(cx))
        {
            return Poll::Ready(Some(Err(refusal)));
        }
        let frame = self.lease.read(|| Pin::new(&mut self.body).poll_frame(cx));
        if self.expiry.is_none()
            && !self.body.is_end_stream()
            && !matches!(frame, Poll::Ready(None))
        {
            let (timing, expiry) = self
                .claim
                .clone()
                .expired(self.worker.shared.clone())
                .remote_handle();
            tokio::task::spawn_local(timing);
            // Its task has yet to run, so this only leaves a waker.
            let _ = self.expiry.insert(expiry).poll_unpin(cx);
        }
        frame.map_err(|error| {
            Cause::MemberFailed.because(format!("{}: {error}", self.lease.pool.peer.name))
        })
    }
}

impl Body for ReplyBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if let Some(frame) = self.ready.pop_front() {
            return Poll::Ready(Some(Ok(frame)));
        }
        let Some(source) = &mut self.source else {
            return Poll::Ready(None);
        };
        let Some(refusal) = source.failure.take() else {
            source.failure = match ready!(source.poll_frame(cx)) {
                Some(Ok(frame)) => return Poll::Ready(Some(Ok(frame))),
                Some(Err(refusal)) => Some(refusal),
                None => return Poll::Ready(None),
            };
            // hyper drops what it has not flushed, and a caller that gets no head may send its request again.
            cx.waker().wake_by_ref();
            return Poll::Pending;
        };
        source.worker.shared.metrics.refused(refusal.cause);
        // Any other body is broken off, so that it cannot be taken for whole.
        let end = source
            .grpc
            .then(|| Frame::trailers(refusal.grpc_trailers()));
        self.source = None;
        Poll::Ready(Some(
            end.ok_or_else(|| io::Error::other(refusal.detail.into_owned())),
        ))
    }

    fn is_end_stream(&self) -> bool {
        self.ready.is_empty()
            && self
                .source
                .as_ref()
                .is_none_or(|source| source.failure.is_none() && source.body.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        match &self.source {
            Some(source) if self.ready.is_empty() => source.body.size_hint(),
            Some(_) => SizeHint::default(),
            None => SizeHint::with_exact(
                self.ready
                    .iter()
                    .filter_map(Frame::data_ref)
                    .map(|data| data.len() as u64)
                    .sum(),
            ),
        }
    }
}
