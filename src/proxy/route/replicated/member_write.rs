//! Sends one member its copy of a replicated write.

use crate::headers::RINGWAY_RING_MISSING;
use crate::proxy::forward::{
    self, Assignment, ChosenAs, Expiry, Failure, MemberResponse, Processed, Retry, RoutedBy, Target,
};
use crate::proxy::message::{BodyReader, Cause, MAX_JUDGED_BYTES, Release, grpc};
use crate::proxy::route::choose::Chooser;
use crate::proxy::route::request::KeyedRequest;
use crate::proxy::state::WorkerSnapshot;
use crate::replication::write::Outcome;
use crate::ring::MemberId;
use crate::ring::routing::Write;
use http::StatusCode;
use std::rc::Rc;
use std::slice;

pub struct Answer {
    pub response: MemberResponse,
    pub has_ended: bool,
}

/// Sends the write, and reads enough of the response for it to count. A follower's has a `release`.
pub async fn send(
    request: Rc<KeyedRequest>,
    view: Rc<WorkerSnapshot>,
    member: MemberId,
    body: BodyReader,
    release: Option<Release>,
) -> Result<Box<Answer>, Failure> {
    let snapshot = &*view.snapshot;
    let partition = snapshot.partition(request.key_hash);
    let pool = view.pool(member);
    let name = &pool.peer.name;

    // All of a follower's copy is held if it can be, as a member may act without reading a body.
    if let Some(release) = &release {
        tokio::select! {
            biased;
            released = release.clone().wait() => {
                released.map_err(|_| Failure::not_sent(name, "the write was not accepted"))?;
            }
            () = body.until_holding_up_others() => {}
        }
    }

    let routed_by = RoutedBy {
        snapshot,
        partition,
        release: release.as_ref(),
    };
    // Every other copy is needed where it is, so it waits for a connection as long as it may.
    let has_alternative = || {
        let is_only_voter =
            !routed_by.is_follower() && snapshot.write_of(partition) == Write::Primary;
        let chooser = Chooser::for_write(snapshot, partition);
        let next = chooser.next_member(slice::from_ref(&pool.peer));
        is_only_voter && next.is_some_and(|next| chooser.is_well_replica(next))
    };
    let target = Target {
        pool,
        routed_by: Some(routed_by),
        expiry: None,
        has_alternative: &has_alternative,
    };
    let upstream = forward::send(&request.exchange, &target, body).await?;
    if upstream.response.status() == StatusCode::MISDIRECTED_REQUEST {
        if upstream
            .response
            .headers()
            .contains_key(RINGWAY_RING_MISSING)
        {
            return Err(Failure::ring_missing(name));
        }
        return Err(Failure::misdirected(name));
    }

    let assignment = Assignment::new(snapshot, request.key_hash, member, ChosenAs::AnyReplica);
    let mut response =
        MemberResponse::new(upstream, Some(partition), Expiry::WhenMoved(assignment));
    let has_ended = response
        .buffer_body(MAX_JUDGED_BYTES)
        .await
        .map_err(|error| Failure::of_member(name, error, Retry::Never))?;
    // A gRPC call's status comes last, so it cannot count without its end.
    if !has_ended && grpc::is_grpc(response.headers()) {
        let problem =
            format!("a replicated gRPC call's response has at most {MAX_JUDGED_BYTES} bytes");
        return Err(Failure::of_member(name, problem, Retry::Never));
    }
    Ok(Box::new(Answer {
        response,
        has_ended,
    }))
}

pub fn outcome_of_response(response: &MemberResponse) -> Outcome {
    let status = response.full_status();
    if status.is_success() {
        Outcome::Succeeded
    } else {
        Outcome::Refused(status)
    }
}

pub fn outcome_of_failure(failure: &Failure) -> Outcome {
    match (failure.processed, failure.error.cause) {
        (Processed::Maybe, _) => Outcome::Failed,
        (Processed::No, Cause::Misdirected) => Outcome::Misdirected,
        (Processed::No, Cause::RingMissing) => Outcome::RingMissing,
        (Processed::No, Cause::NoLiveReplica) => Outcome::Unreachable,
        (Processed::No, _) => Outcome::NotSent,
    }
}
