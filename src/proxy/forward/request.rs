//! Builds the request that goes to a member.

use super::exchange::Exchange;
use crate::headers::{
    RINGWAY_CHANGED, RINGWAY_EPOCH, RINGWAY_MEMBER, RINGWAY_PARTITION, RINGWAY_RING, RINGWAY_ROLE,
    RINGWAY_STAMP, RINGWAY_VERSION,
};
use crate::proxy::message::headers::unindexed;
use crate::proxy::message::{BodyReader, Release, grpc};
use crate::proxy::state::Snapshot;
use crate::proxy::upstream::Peer;
use http::{HeaderMap, HeaderValue, Request, StatusCode};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

/// RFC 9110, 10.1.1: a member that does not know `Expect` never asks for the body.
const CONTINUE_TIMEOUT: Duration = Duration::from_secs(1);

/// What the router's `Ringway-` headers say. A guard adds none: it passes on those that it got.
#[derive(Clone, Copy)]
pub struct RoutedBy<'a> {
    pub snapshot: &'a Snapshot,
    pub partition: usize,
    /// Set for a follower's copy of a write, which must not complete before this.
    pub release: Option<&'a Release>,
}

impl RoutedBy<'_> {
    pub fn is_follower(&self) -> bool {
        self.release.is_some()
    }
}

pub(super) fn build_request(
    exchange: &Exchange,
    peer: &Peer,
    routed_by: Option<RoutedBy<'_>>,
    mut body: BodyReader,
) -> Request<BodyReader> {
    let head = &exchange.head;
    let mut headers = head.headers_for_attempt();
    if let Some(routed_by) = routed_by {
        let snapshot = routed_by.snapshot;
        headers.insert(RINGWAY_RING, snapshot.id_header.clone());
        headers.insert(RINGWAY_VERSION, snapshot.version_header.clone());
        headers.insert(RINGWAY_PARTITION, unindexed(routed_by.partition));
        headers.insert(RINGWAY_MEMBER, peer.name_header.clone());
        if let Some(grant) = snapshot
            .owners()
            .and_then(|it| it.grant(routed_by.partition))
        {
            headers.insert(RINGWAY_EPOCH, unindexed(grant.epoch));
        } else if snapshot.ring.endpoints.exclusive_deferred {
            // The members may trust it already.
            headers.remove(RINGWAY_EPOCH);
        }
        if snapshot.is_store() || routed_by.is_follower() {
            set_store_headers(&mut headers, exchange, routed_by);
        }
        if let Some(release) = routed_by.release {
            body.hold_end(release.clone());
        }
    }
    if let Some(deadline) = exchange.grpc_deadline() {
        headers.insert(
            grpc::TIMEOUT,
            unindexed(grpc::timeout_header(deadline - Instant::now())),
        );
    }

    let mut request = Request::new(body);
    *request.method_mut() = head.method.clone();
    *request.uri_mut() = head.uri.clone();
    *request.version_mut() = head.version;
    *request.headers_mut() = headers;
    if exchange.body.is_streaming() && head.expects_continue() {
        delay_body_until_continue(&mut request);
    }
    request
}

/// Members and guards trust these, so a caller's own never pass.
fn set_store_headers(headers: &mut HeaderMap, exchange: &Exchange, routed_by: RoutedBy<'_>) {
    for name in [RINGWAY_STAMP, RINGWAY_ROLE, RINGWAY_CHANGED] {
        headers.remove(name);
    }
    if !exchange.head.is_read {
        headers.insert(RINGWAY_STAMP, unindexed(exchange.stamp()));
    }
    if routed_by.is_follower() {
        headers.insert(RINGWAY_ROLE, HeaderValue::from_static("incoming"));
    }
    let last_change = routed_by.snapshot.layout().last_change(routed_by.partition);
    headers.insert(RINGWAY_CHANGED, unindexed(last_change));
}

/// hyper tells the caller to continue when the body is first read, so that must wait until the
/// member has said so.
fn delay_body_until_continue(request: &mut Request<BodyReader>) {
    let member_said_continue = Arc::new(Notify::new());
    let notifier = member_said_continue.clone();
    hyper::ext::on_informational(request, move |interim| {
        if interim.status() == StatusCode::CONTINUE {
            notifier.notify_one();
        }
    });
    request.body_mut().delay_until(async move {
        let _ = timeout(CONTINUE_TIMEOUT, member_said_continue.notified()).await;
    });
}
