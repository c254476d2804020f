//! Judges what a write to an incoming partition says about this member, and records it.

use super::gate::Gate;
use super::sender::Routed;
use crate::proxy::forward::MemberResponse;
use crate::proxy::message::{Cause, ProxyError, RequestBody};
use crate::proxy::state::SharedNewcomerHealth;
use crate::replication::write::Role;
use std::time::Duration;
use tokio::time::Instant;

/// A caller with a shorter deadline than this cannot get a hand-off called off.
const MIN_BLAMED_WAIT: Duration = Duration::from_millis(500);

/// A write that is under way. If it is dropped unjudged, its caller has given up.
pub struct NewcomerWrite<'a> {
    gate: &'a Gate<'a>,
    health: &'a SharedNewcomerHealth,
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
        health: &'a SharedNewcomerHealth,
        routed: Routed,
        body: &'a RequestBody,
    ) -> Self {
        Self {
            gate,
            health,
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
        let status = response.full_status();
        if status.is_success() {
            Outcome::Success
        } else if status.is_server_error() || self.routed.role == Role::Follower {
            Outcome::Failure
        } else {
            Outcome::Neither
        }
    }

    /// The member is at fault if it has had its time, and was not waiting for the rest of the body,
    /// as of a held copy.
    fn outcome_without_response(&self) -> Outcome {
        let body = self.body;
        let is_callers_turn =
            body.is_streaming() && (body.is_aborted() || body.is_waiting_for_caller());
        let last_progress = body.last_progress().unwrap_or(self.began_at);
        if is_callers_turn || last_progress.elapsed() < self.min_blamed_wait() {
            Outcome::Neither
        } else {
            Outcome::Failure
        }
    }

    /// Under a short `routing.timeout` no write waits long, but a hung member must be found.
    fn min_blamed_wait(&self) -> Duration {
        let Ok(view) = self.gate.current_ring() else {
            return MIN_BLAMED_WAIT;
        };
        let timeout = view.snapshot.routing().timeout.to_std();
        MIN_BLAMED_WAIT.min(timeout / 2)
    }

    fn store(&self, outcome: Outcome) {
        match outcome {
            Outcome::Success => self.health.record_success(),
            Outcome::Failure => {
                if let Ok(view) = self.gate.current_ring() {
                    let layout = view.snapshot.layout();
                    self.health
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
