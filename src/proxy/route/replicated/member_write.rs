//! One member's copy of a replicated write.

use crate::proxy::forward::{
    self, Assignment, ChosenAs, Expiry, Failure, MemberResponse, Processed, Retry, RoutedBy, Target,
};
use crate::proxy::message::{BodyReader, Cause, ReaderId, grpc};
use crate::proxy::route::choose::Chooser;
use crate::proxy::route::request::KeyedRequest;
use crate::proxy::state::WorkerSnapshot;
use crate::proxy::upstream::Pool;
use crate::ring::MemberId;
use crate::ring::routing::Write;
use crate::ring::table::contains;
use http::StatusCode;
use std::rc::Rc;
use std::slice;

/// How much of a response is read before it counts. A member may send its headers before it has
/// done the write.
const MAX_BUFFERED_BYTES: usize = 256 << 10;

pub struct MemberWrite {
    pub pool: Rc<Pool>,
    pub body_reader: ReaderId,
    /// The version of the ring that it was sent under.
    pub version: u64,
    pub state: WriteState,
}

pub enum WriteState {
    Pending,
    Answered(Answer),
    Failed(Failure),
    /// Its response has gone to the caller.
    Returned,
}

pub struct Answer {
    pub class: ResponseClass,
    pub response: Box<MemberResponse>,
}

/// Two members agree when their responses are of the same class. Bodies are not compared.
#[derive(PartialEq)]
pub struct ResponseClass {
    /// 200 stands for any 2xx.
    status: StatusCode,
    grpc_status: Option<u16>,
}

impl ResponseClass {
    fn of(response: &MemberResponse) -> Self {
        let status = response.status();
        Self {
            status: if status.is_success() {
                StatusCode::OK
            } else {
                status
            },
            grpc_status: response.grpc_status(),
        }
    }

    fn is_success(&self) -> bool {
        self.status.is_success() && self.grpc_status.is_none_or(|code| code == 0)
    }
}

impl MemberWrite {
    pub fn is_pending(&self) -> bool {
        matches!(self.state, WriteState::Pending)
    }

    pub fn response_class(&self) -> Option<&ResponseClass> {
        match &self.state {
            WriteState::Answered(answer) => Some(&answer.class),
            _ => None,
        }
    }

    pub fn has_succeeded(&self) -> bool {
        self.response_class().is_some_and(ResponseClass::is_success)
    }

    /// Whether it has ended in an error response, or in no response.
    pub fn is_unsuccessful(&self) -> bool {
        !self.is_pending() && !self.has_succeeded()
    }

    pub fn has_failed_with(&self, cause: Cause) -> bool {
        matches!(&self.state, WriteState::Failed(failure) if failure.error.cause == cause)
    }

    pub fn may_have_been_processed(&self) -> bool {
        match &self.state {
            WriteState::Failed(failure) => failure.processed == Processed::Maybe,
            _ => true,
        }
    }

    pub fn take_response(&mut self) -> Option<MemberResponse> {
        match std::mem::replace(&mut self.state, WriteState::Returned) {
            WriteState::Answered(answer) => Some(*answer.response),
            _ => None,
        }
    }

    /// For an error message.
    pub fn describe(&self) -> String {
        let member = &self.pool.peer.name;
        match &self.state {
            WriteState::Pending | WriteState::Returned => format!("{member} has not answered"),
            WriteState::Answered(answer) => {
                format!("{member} answered {}", answer.response.status().as_u16())
            }
            WriteState::Failed(failure) => failure.error.detail.to_string(),
        }
    }
}

/// Sends the write to one member, and reads enough of the response for it to count.
pub async fn send(
    request: Rc<KeyedRequest>,
    view: Rc<WorkerSnapshot>,
    member: MemberId,
    body: BodyReader,
) -> Result<Answer, Failure> {
    let snapshot = &*view.snapshot;
    let partition = snapshot.partition(request.key_hash);
    let pool = view.pool(member);
    let name = &pool.peer.name;

    let routed_by = RoutedBy {
        snapshot,
        partition,
    };
    // Every other copy is needed where it is, so it waits for a connection as long as it may.
    let has_alternative = || {
        let is_only_voter =
            snapshot.routing().write == Write::Primary && contains(snapshot.row(partition), member);
        is_only_voter
            && Chooser::for_write(snapshot, partition).has_alternative(slice::from_ref(&pool.peer))
    };
    let target = Target {
        pool,
        routed_by: Some(routed_by),
        expiry: None,
        has_alternative: &has_alternative,
    };
    let upstream = forward::send(&request.exchange, &target, body).await?;
    if upstream.response.status() == StatusCode::MISDIRECTED_REQUEST {
        return Err(Failure::misdirected(name));
    }

    let assignment = Assignment::new(snapshot, request.key_hash, member, ChosenAs::AnyReplica);
    let mut response =
        MemberResponse::new(upstream, Some(partition), Expiry::WhenMoved(assignment));
    let is_whole = response
        .buffer_body(MAX_BUFFERED_BYTES)
        .await
        .map_err(|error| Failure::of_member(name, error, Retry::Never))?;
    // A gRPC call's status comes last, so it cannot count without its end.
    if !is_whole && grpc::is_grpc(response.headers()) {
        let problem =
            format!("a replicated gRPC call's response has at most {MAX_BUFFERED_BYTES} bytes");
        return Err(Failure::of_member(name, problem, Retry::Never));
    }
    Ok(Answer {
        class: ResponseClass::of(&response),
        response: Box::new(response),
    })
}
