//! Writes one Ring's status and events, and only when there is something new to say.

use super::Seen;
use super::store::{Error, Owner};
use crate::api::describe::{self, Note};
use crate::api::membership::Problem;
use crate::api::status::RingStatus;
use crate::api::{Ring, RingSpec};
use crate::cluster::call;
use crate::log_target;
use kube::api::{Patch, PatchParams};
use kube::runtime::events::{Event, EventType};
use serde_json::{Value, json};
use std::collections::BTreeSet;

/// The API server refuses an event's note beyond 1 KiB.
const NOTE_BYTES: usize = 1000;
const PROBLEM_EVENTS_A_PASS: usize = 10;

#[derive(Default)]
pub struct Reporter {
    /// The last write, and the `resourceVersion` that the watch showed when it was made.
    written: Option<(RingStatus, Option<String>)>,
    told: BTreeSet<Problem>,
}

impl Reporter {
    /// The status as it is now, though the watch may not have caught up with the last write.
    pub fn last<'a>(&'a self, seen: &'a Seen) -> &'a RingStatus {
        let unseen = self
            .written
            .as_ref()
            .filter(|(_, over)| *over == seen.resource_version);
        unseen.map_or(&seen.status, |(status, _)| status)
    }

    pub async fn status(
        &mut self,
        owner: &Owner,
        seen: &Seen,
        status: RingStatus,
    ) -> Result<(), Error> {
        let last = self.last(seen);
        if *last == status {
            return Ok(());
        }
        owner.may_write()?;
        let patch = Patch::Merge(json!({"metadata": {"uid": owner.uid}, "status": status}));
        let api = owner
            .context
            .cluster
            .partial_api::<Ring, Value, Value>(Some(&owner.namespace));
        call(api.patch_status(&owner.name, &PatchParams::default(), &patch)).await?;

        for now in &status.conditions {
            let before = last
                .conditions
                .iter()
                .find(|before| before.kind == now.kind);
            let well = (now.status == "True") != (now.kind == "Frozen");
            let news = before.map_or(!well || now.kind == "Ready", |before| {
                before.reason != now.reason
            });
            // Pods' problems have events of their own, and each restart of a pod changes `Replicated`.
            if news && !matches!(now.kind.as_str(), "MembersValid" | "Replicated") {
                let expected = well || now.kind == "Balanced" || now.reason == "WaitingForPods";
                let repeated = now.kind == "Balanced"
                    && status
                        .conditions
                        .iter()
                        .any(|c| c.kind == "Ready" && c.reason == now.reason);
                if !repeated {
                    publish(owner, !expected, now.reason.clone(), now.message.clone());
                }
            }
        }
        self.written = Some((status, seen.resource_version.clone()));
        Ok(())
    }

    pub fn problems(&mut self, owner: &Owner, problems: &[Problem], spec: &RingSpec) {
        for problem in problems
            .iter()
            .filter(|problem| !self.told.contains(problem))
            .take(PROBLEM_EVENTS_A_PASS)
        {
            warn(owner, describe::problem(problem, spec));
        }
        self.told = problems.iter().cloned().collect();
    }
}

pub fn tell(owner: &Owner, (reason, note): Note) {
    publish(owner, false, reason.to_owned(), note);
}

pub fn warn(owner: &Owner, (reason, note): Note) {
    publish(owner, true, reason.to_owned(), note);
}

fn publish(owner: &Owner, warning: bool, reason: String, mut note: String) {
    tracing::info!(target: log_target::EVENTS, namespace = owner.namespace, ring = owner.name, reason, "{note}");
    note.truncate(note.floor_char_boundary(NOTE_BYTES));
    let type_ = if warning {
        EventType::Warning
    } else {
        EventType::Normal
    };
    // The recorder folds events of one reason and action into the first, whatever their notes.
    let action = format!(
        "Reconcile-{:08x}",
        xxhash_rust::xxh3::xxh3_64(note.as_bytes()) as u32
    );
    let event = Event {
        type_,
        reason,
        note: Some(note),
        action,
        secondary: None,
    };
    let (recorder, reference) = (owner.context.events.clone(), owner.reference());
    tokio::spawn(async move {
        if let Err(error) = call(recorder.publish(&event, &reference)).await {
            tracing::warn!(target: log_target::EVENTS, %error, "cannot record an event");
        }
    });
}
