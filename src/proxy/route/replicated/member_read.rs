//! Asks one member for its part in a quorum read, and judges its response.

use crate::headers::RINGWAY_STAMP;
use crate::proxy::forward::{
    self, Assignment, ChosenAs, Expiry, Failure, MemberResponse, RoutedBy, Target,
};
use crate::proxy::message::{BodyReader, Cause, grpc};
use crate::proxy::route::read_outcome::wait_for_early_status;
use crate::proxy::route::request::KeyedRequest;
use crate::proxy::state::WorkerSnapshot;
use crate::replication::read::Outcome;
use crate::ring::MemberId;
use http::StatusCode;
use std::rc::Rc;

/// Returns once the response can be judged. Its body is left to stream.
pub async fn send(
    request: Rc<KeyedRequest>,
    view: Rc<WorkerSnapshot>,
    member: MemberId,
    body: BodyReader,
) -> Result<MemberResponse, Failure> {
    let snapshot = &*view.snapshot;
    let partition = snapshot.partition(request.key_hash);
    let pool = view.pool(member);
    let routed_by = RoutedBy {
        snapshot,
        partition,
        release: None,
    };
    let target = Target {
        pool,
        routed_by: Some(routed_by),
        expiry: None,
        // The others have been asked already.
        has_alternative: &|| false,
    };
    let upstream = forward::send(&request.exchange, &target, body).await?;
    if upstream.response.status() == StatusCode::MISDIRECTED_REQUEST {
        return Err(Failure::misdirected(&pool.peer.name));
    }

    let assignment = Assignment::new(snapshot, request.key_hash, member, ChosenAs::AnyReplica);
    let mut response =
        MemberResponse::new(upstream, Some(partition), Expiry::WhenMoved(assignment));
    let status_may_follow = grpc::is_grpc(response.headers()) && response.grpc_status().is_none();
    if status_may_follow && stamp(&response).is_none() {
        // Bare headers may yet be followed by an error, which must not count as stamp 0.
        response.buffer_first_frame().await;
    } else {
        wait_for_early_status(&mut response, &request.exchange).await;
    }
    Ok(response)
}

pub fn outcome(result: &Result<MemberResponse, Failure>) -> Outcome {
    match result {
        Ok(response) if response.has_broken_off() => Outcome::Failed,
        Ok(response) => Outcome::of_response(response.full_status(), stamp(response)),
        Err(failure) if failure.error.cause == Cause::Misdirected => Outcome::Misdirected,
        Err(_) => Outcome::Failed,
    }
}

fn stamp(response: &MemberResponse) -> Option<u64> {
    let value = response.headers().get(RINGWAY_STAMP)?;
    value.to_str().ok()?.parse().ok()
}
