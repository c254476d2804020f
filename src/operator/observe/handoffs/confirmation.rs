//! Asks a member's guard to confirm that it has the ring's version, and no older write is open.

use super::poll::{CallOutcome, Poll, PolledMember};
use super::wanted::{CopyEnd, awaited_versions, untimed_copy_version};
use crate::operator::observe::member_client::{CallError, MemberClient};
use crate::ring::Ring;
use http::StatusCode;
use std::time::Duration;
use tokio::time::sleep;

/// Without a guard nothing fences stale sidecars, so they at least get a moment to catch up.
const UNGUARDED_GRACE: Duration = Duration::from_secs(2);

pub struct ConfirmationPoll(pub CopyEnd);

impl Poll for ConfirmationPoll {
    async fn ask(&mut self, member: &PolledMember, ring: &Ring) -> Result<CallOutcome, CallError> {
        let name = member.name.as_str();
        let awaited = awaited_versions(&ring.layout, self.0).get(name).copied();
        let confirmed = member.answers.borrow().confirmed.get(name).copied();
        if confirmed >= awaited {
            return Ok(CallOutcome::NothingToAsk);
        }

        let response = MemberClient::new(ring, name)?.confirm().await?;
        if !response.is_from_guard {
            sleep(UNGUARDED_GRACE).await;
        } else if response.status != StatusCode::NO_CONTENT {
            return Err(CallError::Other(response.describe()));
        }

        // A guard that is ahead of the table confirms nothing, so that must be known first.
        member.record_guard_report(&response);

        // A cache need not ask for its gains, so one that never has is not waited for.
        if self.0 == CopyEnd::Timer
            && let Some(listed) = response.listed_version
            && Some(listed) < untimed_copy_version(&ring.layout, name)
        {
            return Err(CallError::Other(format!(
                "its application has not asked /v1/partitions since version {listed}"
            )));
        }
        member.answers.send_modify(|answers| {
            answers.confirmed.insert(name.to_owned(), ring.version());
        });
        Ok(CallOutcome::Advanced)
    }
}
