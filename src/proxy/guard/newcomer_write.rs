//! Judges what a write to an incoming partition says about this member, and records it.

use super::gate::Gate;
use super::sender::{Role, Routed};
use crate::proxy::forward::MemberResponse;
use crate::proxy::message::{Cause, ProxyError, RequestBody};
use crate::proxy::state::NewcomerWrites;
use std::time::Duration;
use tokio::time::Instant;

/// A body that has been left unread for less than this may only have been cut early by its caller.
const MIN_BLAMED_STALL: Duration = Duration::from_millis(500);

/// A write that is under way. If it is dropped unjudged, its caller has given up.
pub struct NewcomerWrite<'a> {
    gate: &'a Gate<'a>,
    record: &'a NewcomerWrites,
    routed: Routed,
    body: &'a RequestBody,
    began_at: Instant,
    is_judged: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Success,
    Failure,
    /// It says nothing about the member.
    Neither,
}

impl<'a> NewcomerWrite<'a> {
    pub fn begin(
        gate: &'a Gate<'a>,
        record: &'a NewcomerWrites,
        routed: Routed,
        body: &'a RequestBody,
    ) -> Self {
        Self {
            gate,
            record,
            routed,
            body,
            began_at: Instant::now(),
            is_judged: false,
        }
    }

    pub fn end(mut self, outcome: Outcome) {
        self.is_judged = true;
        self.store(outcome);
    }

    pub fn end_with(self, result: &Result<MemberResponse, ProxyError>) {
        let outcome = match result {
            // The application may well complain of a body that broke off.
            _ if self.body.is_aborted() => Outcome::Neither,
            Ok(response) => self.outcome_of(response),
            Err(error) if error.cause == Cause::Moved => Outcome::Neither,
            Err(error) if error.cause == Cause::Timeout => self.outcome_without_response(),
            Err(_) => Outcome::Failure,
        };
        self.end(outcome);
    }

    fn outcome_of(&self, response: &MemberResponse) -> Outcome {
        let status = response.statuses();
        if status.is_success() {
            Outcome::Success
        } else if status.is_server_error() || self.routed.role == Role::Incoming {
            Outcome::Failure
        } else {
            Outcome::Neither
        }
    }

    /// The member is at fault unless it was waiting for the rest of the body, as of a held copy.
    fn outcome_without_response(&self) -> Outcome {
        if !self.body.is_streaming() {
            return Outcome::Failure;
        }
        let unread_since = self.body.last_progress().unwrap_or(self.began_at);
        let is_callers_turn = self.body.is_aborted() || self.body.is_waiting_for_caller();
        if is_callers_turn || unread_since.elapsed() < MIN_BLAMED_STALL {
            Outcome::Neither
        } else {
            Outcome::Failure
        }
    }

    fn store(&self, outcome: Outcome) {
        match outcome {
            Outcome::Success => self.record.record_success(),
            Outcome::Failure => {
                if let Ok(view) = self.gate.current_ring() {
                    let layout = view.snapshot.layout();
                    self.record
                        .record_failure(layout, self.gate.member, self.routed.version);
                }
            }
            Outcome::Neither => {}
        }
    }
}

impl Drop for NewcomerWrite<'_> {
    fn drop(&mut self) {
        if !self.is_judged {
            self.store(self.outcome_without_response());
        }
    }
}
