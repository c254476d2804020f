//! One request's attempts at a partition's members, under one version of the ring.

use super::choose::Chooser;
use super::preference::Preference;
use super::read_outcome::{OpenRead, is_sick_response, wait_for_early_status};
use super::request::KeyedRequest;
use crate::proxy::forward::{
    self, Assignment, ChosenAs, Expiry, Failure, MemberResponse, Retry, RoutedBy, Target,
};
use crate::proxy::message::{BodyReader, RequestHead};
use crate::proxy::state::{Snapshot, WorkerSnapshot};
use crate::proxy::upstream::{Peer, RequestClass};
use crate::ring::MemberId;
use crate::ring::routing::Read;
use http::StatusCode;
use std::cell::{Cell, RefCell};
use std::sync::Arc;

pub struct Attempts<'a> {
    pub request: &'a KeyedRequest,
    pub chooser: Chooser<'a>,
    view: &'a WorkerSnapshot,
    tried: RefCell<Vec<Arc<Peer>>>,
    /// The last 503 or the like. The caller gets it if no other member does better.
    sick_response: Cell<Option<Box<MemberResponse>>>,
}

/// Why a member gets an attempt.
#[derive(Clone, Copy, PartialEq)]
pub enum AttemptKind {
    /// It is the best that is left.
    Regular,
    /// A better one is only slow.
    Hedge,
}

impl<'a> Attempts<'a> {
    pub fn new(request: &'a KeyedRequest, view: &'a WorkerSnapshot, read: Read) -> Self {
        let snapshot = &*view.snapshot;
        let partition = snapshot.partition(request.key_hash);
        let class = class(&request.exchange.head, snapshot, partition);
        Self {
            request,
            chooser: Chooser {
                snapshot,
                partition,
                preference: Preference::new(read, class, snapshot.layout(), partition),
                class,
            },
            view,
            tried: RefCell::default(),
            sick_response: Cell::new(None),
        }
    }

    pub fn next_member(&self) -> Option<MemberId> {
        self.chooser.next_member(&self.tried.borrow())
    }

    pub fn take_sick_response(&self) -> Option<Box<MemberResponse>> {
        self.sick_response.take()
    }

    pub async fn send(
        &self,
        member: MemberId,
        body: BodyReader,
        kind: AttemptKind,
    ) -> Result<MemberResponse, Failure> {
        let Chooser {
            snapshot,
            partition,
            class,
            ..
        } = self.chooser;
        let exchange = &self.request.exchange;
        let pool = self.view.pool(member);
        self.tried.borrow_mut().push(pool.peer.clone());

        let expiry = self.expiry(member, kind);
        let target = Target {
            pool,
            routed_by: Some(RoutedBy {
                snapshot,
                partition,
                release: None,
            }),
            expiry: Some(&expiry),
            has_alternative: &|| self.chooser.has_alternative(&self.tried.borrow()),
        };
        let read = (class == RequestClass::Read).then(|| OpenRead::begin(&pool.peer, exchange));
        let result = match forward::send(exchange, &target, body).await {
            Ok(upstream) if upstream.response.status() == StatusCode::MISDIRECTED_REQUEST => {
                Err(Failure::misdirected(&pool.peer.name))
            }
            Ok(upstream) => Ok(MemberResponse::new(upstream, Some(partition), expiry)),
            Err(failure) => Err(failure),
        };

        match (read, result) {
            (Some(read), Ok(mut response)) => {
                wait_for_early_status(&mut response, exchange).await;
                self.judge_read(read, response, &pool.peer)
            }
            (Some(read), Err(failure)) => {
                read.fail(&failure);
                Err(failure)
            }
            // A pinned read stays with a member that is unwell, as a write does.
            (None, Err(failure)) if failure.retry == Retry::IfRead => Err(failure.without_retry()),
            (None, result) => result,
        }
    }

    fn judge_read(
        &self,
        read: OpenRead<'_>,
        response: MemberResponse,
        peer: &Peer,
    ) -> Result<MemberResponse, Failure> {
        if !is_sick_response(&response, &self.request.exchange) {
            read.succeed();
            return Ok(response);
        }
        let failure = Failure::of_member(&peer.name, "it is unavailable", Retry::IfRead);
        read.fail(&failure);
        self.sick_response.set(Some(Box::new(response)));
        Err(failure)
    }

    fn expiry(&self, member: MemberId, kind: AttemptKind) -> Expiry {
        let chooser = &self.chooser;
        let chosen_as = match chooser.preference {
            Preference::Primary => ChosenAs::Primary,
            Preference::Nearest | Preference::LeastLoaded(_) | Preference::Random => {
                ChosenAs::AnyReplica
            }
        };
        let mut assignment =
            Assignment::new(chooser.snapshot, self.request.key_hash, member, chosen_as);
        // A hedge must not cut a long response that the slower member would have finished.
        let preferred = chooser.preferred_over(member);
        if kind == AttemptKind::Regular && !preferred.is_empty() {
            assignment.failed_over_from(preferred, chooser.class);
        }
        Expiry::WhenMoved(assignment)
    }
}

fn class(head: &RequestHead, snapshot: &Snapshot, partition: usize) -> RequestClass {
    if !head.is_read {
        RequestClass::Write
    } else if head.offers_upgrade || snapshot.only_primary_has_data(partition) {
        RequestClass::PinnedRead
    } else {
        RequestClass::Read
    }
}
