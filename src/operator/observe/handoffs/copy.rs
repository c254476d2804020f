//! Asks a newcomer's application to copy its partitions, until it says that it has.

use super::poll::{CallOutcome, Poll, PolledMember};
use crate::operator::observe::member_client::{CallError, MemberClient};
use crate::ring::Ring;
use crate::ring::view::{self, Gain};
use serde_json::json;
use std::collections::BTreeMap;

const MAX_PARTITIONS_PER_CALL: usize = 64;

pub struct CopyPoll {
    path: String,
    /// Where the next batch starts. It is 0 again once all have been asked about.
    next_partition: usize,
}

impl Poll for CopyPoll {
    async fn ask(&mut self, member: &PolledMember, ring: &Ring) -> Result<CallOutcome, CallError> {
        let unfinished = unfinished_copies(member, ring);
        let batch = self.next_batch(&unfinished);
        if batch.is_empty() {
            return Ok(CallOutcome::NothingToAsk);
        }

        let body = json!({
            "id": ring.layout.id,
            "version": ring.version(),
            "member": member.name,
            "gains": batch,
        });
        let client = MemberClient::new(ring, &member.name)?;
        let response = client.post(&self.path, body.to_string()).await?;
        let ready = response.ready_partitions()?;

        let finished: BTreeMap<usize, u64> = batch
            .iter()
            .filter(|gain| ready.contains(&gain.partition))
            .filter_map(|gain| Some((gain.partition, gain.version?)))
            .collect();
        if finished.is_empty() && self.next_partition > 0 {
            return Ok(CallOutcome::HasMore);
        }
        if finished.is_empty() {
            return Ok(CallOutcome::NotYet);
        }
        member.answers.send_modify(|answers| {
            let copied = answers.copied.entry(member.name.clone()).or_default();
            copied.extend(finished);
        });
        Ok(CallOutcome::Advanced)
    }
}

impl CopyPoll {
    pub fn new(path: &str) -> Self {
        Self {
            path: path.to_owned(),
            next_partition: 0,
        }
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
}

/// The copies that a member may start, and has not said that it has finished.
fn unfinished_copies<'a>(member: &PolledMember, ring: &'a Ring) -> Vec<Gain<'a>> {
    let copied = member.answers.borrow().copied.get(&member.name).cloned();
    let copied = copied.unwrap_or_default();

    let mut gains = view::gains(ring, &member.name);
    gains.retain(|gain| {
        let finished_version = copied.get(&gain.partition).copied();
        gain.version.is_some() && gain.version != finished_version
    });
    gains
}
