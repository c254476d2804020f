//! Asks one member, again and again, what a hand-off waits for: whether a source's guard has
//! begun, or whether a newcomer has copied.

use super::member_client::MemberClient;
use crate::ring::handoff::Handoff;
use crate::ring::view::{self, Gain};
use crate::ring::{MemberId, Ring};
use crate::service::Backoff;
use http::StatusCode;
use serde_json::json;
use std::{collections::BTreeMap, time::Duration};
use tokio::{sync::watch, time::sleep};

const MAX_PARTITIONS_PER_CALL: usize = 64;
/// Without a guard nothing fences stale sidecars, so they at least get a moment to catch up.
const UNGUARDED_GRACE: Duration = Duration::from_secs(2);

/// A member, and what to ask it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct PollTarget {
    pub member: String,
    pub call: HandoffCall,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum HandoffCall {
    /// For a source's guard.
    Confirm,
    /// For a newcomer's application, at `handoff.path`.
    Copy { path: String },
}

/// What the members have answered, by their names.
#[derive(Default, PartialEq)]
pub struct Answers {
    /// The version that each source has confirmed.
    pub confirmed: BTreeMap<String, u64>,
    /// For each newcomer and partition, the version of the copy that it has finished.
    pub copied: BTreeMap<String, BTreeMap<usize, u64>>,
    /// Why the last call to a member failed.
    pub call_errors: BTreeMap<String, String>,
}

enum CallOutcome {
    Advanced,
    NotYet,
    NothingToAsk,
}

pub async fn run(
    poll: PollTarget,
    mut rings: watch::Receiver<Ring>,
    answers: watch::Sender<Answers>,
) {
    let mut poller = MemberPoller {
        member: poll.member,
        answers,
        next_partition: 0,
    };
    let mut backoff = Backoff::default();

    loop {
        let ring = rings.borrow_and_update().clone();
        let outcome = match &poll.call {
            HandoffCall::Confirm => poller.ask_source(&ring).await,
            HandoffCall::Copy { path } => poller.ask_newcomer(&ring, path).await,
        };
        poller.record_error(outcome.as_ref().err());

        match outcome {
            Ok(CallOutcome::Advanced) => backoff = Backoff::default(),
            // Batches that have not had their turn do not wait for one that is slow.
            Ok(CallOutcome::NotYet) if poller.next_partition > 0 => {}
            Ok(CallOutcome::NotYet) | Err(_) => sleep(backoff.next_wait()).await,
            Ok(CallOutcome::NothingToAsk) => {
                if rings.changed().await.is_err() {
                    return;
                }
            }
        }
    }
}

struct MemberPoller {
    member: String,
    answers: watch::Sender<Answers>,
    /// Where a newcomer's next batch starts. It is 0 again once all have been asked about.
    next_partition: usize,
}

impl MemberPoller {
    async fn ask_source(&self, ring: &Ring) -> Result<CallOutcome, String> {
        if !self.has_unconfirmed_handoff(ring) {
            return Ok(CallOutcome::NothingToAsk);
        }

        let response = MemberClient::new(ring, &self.member)?.confirm().await?;
        if !response.is_from_guard {
            sleep(UNGUARDED_GRACE).await;
        } else if response.status != StatusCode::NO_CONTENT {
            return Err(response.describe());
        }

        self.answers.send_modify(|answers| {
            let member = self.member.clone();
            answers.confirmed.insert(member, ring.version());
        });
        Ok(CallOutcome::Advanced)
    }

    fn has_unconfirmed_handoff(&self, ring: &Ring) -> bool {
        let confirmed = self.answers.borrow().confirmed.get(&self.member).copied();
        let is_this_member = |&id: &MemberId| ring.layout.name_of(id) == self.member;
        let is_unconfirmed = |handoff: &Handoff| {
            handoff.began_in_version > confirmed.unwrap_or(0)
                && handoff.sources.iter().any(is_this_member)
        };
        ring.layout.open_handoffs().iter().any(is_unconfirmed)
    }

    async fn ask_newcomer(&mut self, ring: &Ring, path: &str) -> Result<CallOutcome, String> {
        let unfinished = self.unfinished_copies(ring);
        let batch = self.next_batch(&unfinished);
        if batch.is_empty() {
            return Ok(CallOutcome::NothingToAsk);
        }

        let body = json!({
            "id": ring.layout.id,
            "version": ring.version(),
            "member": self.member,
            "gains": batch,
        });
        let client = MemberClient::new(ring, &self.member)?;
        let response = client.post(path, body.to_string()).await?;
        let ready = response.ready_partitions()?;

        let finished: BTreeMap<usize, u64> = batch
            .iter()
            .filter(|gain| ready.contains(&gain.partition))
            .filter_map(|gain| Some((gain.partition, gain.version?)))
            .collect();
        if finished.is_empty() {
            return Ok(CallOutcome::NotYet);
        }
        self.answers.send_modify(|answers| {
            let copied = answers.copied.entry(self.member.clone()).or_default();
            copied.extend(finished);
        });
        Ok(CallOutcome::Advanced)
    }

    /// The copies that this member may start, and has not said that it has finished.
    fn unfinished_copies<'a>(&self, ring: &'a Ring) -> Vec<Gain<'a>> {
        let copied = self.answers.borrow().copied.get(&self.member).cloned();
        let copied = copied.unwrap_or_default();

        let mut gains = view::gains(ring, &self.member);
        gains.retain(|gain| {
            let finished_version = copied.get(&gain.partition).copied();
            gain.version.is_some() && gain.version != finished_version
        });
        gains
    }

    fn next_batch<'a, 'ring>(&mut self, gains: &'a [Gain<'ring>]) -> &'a [Gain<'ring>] {
        let start = gains
            .iter()
            .position(|gain| gain.partition >= self.next_partition)
            .unwrap_or(0);
        let end = gains.len().min(start + MAX_PARTITIONS_PER_CALL);
        self.next_partition = gains.get(end).map_or(0, |gain| gain.partition);
        &gains[start..end]
    }

    /// Wakes the Ring's task only if the error is not the same as the last.
    fn record_error(&self, error: Option<&String>) {
        self.answers.send_if_modified(|answers| {
            let errors = &mut answers.call_errors;
            let previous = match error {
                Some(error) => errors.insert(self.member.clone(), error.clone()),
                None => errors.remove(&self.member),
            };
            previous.as_ref() != error
        });
    }
}
