//! One request's tries at a partition's members, under one version of the ring.

use super::choose::Chooser;
use super::read_outcome::{OpenRead, is_sick_response};
use super::request::KeyedRequest;
use crate::proxy::forward::{
    self, Assignment, ChosenAs, Expiry, Failure, MemberResponse, Retry, RoutedBy, Target,
};
use crate::proxy::message::{BodyReader, RequestHead};
use crate::proxy::state::{Snapshot, WorkerSnapshot};
use crate::proxy::upstream::{Peer, Purpose};
use crate::ring::MemberId;
use crate::ring::routing::{Read, Write};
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

/// Why a member gets a try.
#[derive(Clone, Copy, PartialEq)]
pub enum Turn {
    /// It is the best that is left.
    Next,
    /// A better one is only slow.
    Hedge,
}

impl<'a> Attempts<'a> {
    pub fn new(request: &'a KeyedRequest, view: &'a WorkerSnapshot, preference: Read) -> Self {
        let snapshot = &*view.snapshot;
        Self {
            request,
            chooser: Chooser {
                snapshot,
                partition: snapshot.partition(request.key_hash),
                preference,
                purpose: purpose(&request.exchange.head, snapshot),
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
        turn: Turn,
    ) -> Result<MemberResponse, Failure> {
        let Chooser {
            snapshot,
            partition,
            purpose,
            ..
        } = self.chooser;
        let exchange = &self.request.exchange;
        let pool = self.view.pool(member);
        let name = &pool.peer.name;
        self.tried.borrow_mut().push(pool.peer.clone());

        let expiry = self.expiry(member, turn);
        let target = Target {
            pool,
            routed_by: Some(RoutedBy {
                snapshot,
                partition,
            }),
            expiry: Some(&expiry),
            has_alternative: &|| self.chooser.has_alternative(&self.tried.borrow()),
        };
        let read = (purpose == Purpose::Read).then(|| OpenRead::begin(&pool.peer, exchange));
        let failure = match forward::send(exchange, &target, body).await {
            Ok(upstream) if upstream.response.status() == StatusCode::MISDIRECTED_REQUEST => {
                Failure::misdirected(name)
            }
            Ok(upstream) => {
                let mut response = MemberResponse::new(upstream, Some(partition), expiry);
                let Some(read) = read else {
                    return Ok(response);
                };
                if !is_sick_response(&mut response, exchange).await {
                    read.succeed();
                    return Ok(response);
                }
                let failure = Failure::of_member(name, "it is unavailable", Retry::IfRead);
                read.fail(&failure);
                self.sick_response.set(Some(Box::new(response)));
                return Err(failure);
            }
            Err(failure) if failure.retry == Retry::IfRead && purpose != Purpose::Read => {
                failure.without_retry()
            }
            Err(failure) => failure,
        };
        if let Some(read) = read {
            read.fail(&failure);
        }
        Err(failure)
    }

    fn expiry(&self, member: MemberId, turn: Turn) -> Expiry {
        let chooser = &self.chooser;
        let chosen_as = match chooser.preference {
            Read::Primary => ChosenAs::Primary,
            Read::Nearest | Read::LeastLoaded => ChosenAs::AnyReplica,
        };
        let mut assignment =
            Assignment::new(chooser.snapshot, self.request.key_hash, member, chosen_as);
        // A hedge must not cut a long response that the slower member would have finished.
        let preferred = chooser.preferred_over(member);
        if turn == Turn::Next && !preferred.is_empty() {
            assignment.failed_over_from(preferred, chooser.purpose);
        }
        Expiry::WhenMoved(assignment)
    }
}

fn purpose(head: &RequestHead, snapshot: &Snapshot) -> Purpose {
    let only_primary_has_data =
        snapshot.layout().handoffs.is_some() && snapshot.routing().write == Write::Primary;
    if !head.is_read {
        Purpose::Write
    } else if head.offers_upgrade || only_primary_has_data {
        Purpose::PinnedRead
    } else {
        Purpose::Read
    }
}
