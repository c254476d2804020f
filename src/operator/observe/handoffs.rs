//! Polls the members that hand-offs, catch-ups and departures wait for. Each poll has a task of its
//! own, so one that is stuck holds up no other.

mod answers;
mod confirmation;
mod copy;
mod guard_presence;
mod guard_watch;
mod poll;
mod wanted;

use super::member_client::{MemberClient, MemberResponse};
use crate::api::RingSpec;
use crate::plan::Progress;
use crate::ring::Ring;
use crate::service::OwnedTask;
use answers::Answers;
use confirmation::ConfirmationPoll;
use copy::CopyPoll;
use futures::{StreamExt, stream};
use guard_watch::GuardWatch;
use http::StatusCode;
use poll::PolledMember;
use std::collections::{BTreeMap, BTreeSet};
use tokio::sync::watch;
use wanted::{Question, WantedPoll};

const MAX_CONCURRENT_CALLS: usize = 256;

pub struct HandoffPoller {
    answers: watch::Sender<Answers>,
    answer_updates: watch::Receiver<Answers>,
    /// The ring that the polls go by. `None` without `handoff`.
    ring: Option<watch::Sender<Ring>>,
    polls: BTreeMap<WantedPoll, OwnedTask>,
}

impl Default for HandoffPoller {
    fn default() -> Self {
        let (answers, answer_updates) = watch::channel(Answers::default());
        Self {
            answers,
            answer_updates,
            ring: None,
            polls: BTreeMap::new(),
        }
    }
}

impl HandoffPoller {
    /// Resolves when the members' answers have changed.
    pub async fn changed(&mut self) {
        let _ = self.answer_updates.changed().await;
    }

    /// The members' answers, as the planner takes them.
    pub fn progress(&self, accepted_loss: u64) -> Progress {
        let answers = self.answers.borrow();
        Progress {
            confirmed: Some(answers.confirmed.clone()),
            copied: answers.copied.clone(),
            failing: answers.failing.clone(),
            accepted_loss,
        }
    }

    /// Why the last call to each member failed, if it did.
    pub fn call_errors(&self) -> BTreeMap<String, String> {
        self.answers.borrow().call_errors.clone()
    }

    /// The leaving pods whose guards do not answer, by their `instance`.
    pub fn silent_guards(&self) -> BTreeSet<String> {
        self.answers.borrow().silent_guards.clone()
    }

    /// The highest version that a guard has reported of the table with this id, or 0.
    pub fn highest_guard_version(&self, id: &str) -> u64 {
        if self.follows(id) {
            self.answers.borrow().highest_version
        } else {
            0
        }
    }

    /// Asks each guard for its version, if this is a store's table that the operator has only just
    /// taken on. That must come before any new version, which might hide a guard's later one.
    pub async fn ask_guards_once(&mut self, ring: &Ring) {
        if ring.layout.handoffs.is_none() || self.follows(&ring.layout.id) {
            return;
        }
        *self = Self::default();
        self.ring = Some(watch::Sender::new(ring.clone()));
        let reports = ask_all_guards(ring).await;
        let versions = reports.iter().filter_map(|report| report.guard_version);
        self.record_guard_version(versions.max().unwrap_or(0));
    }

    /// For when another table has stood in the ConfigMap. A guard of the first release follows any
    /// table, so its member may have dropped data. It counts as a guard that is ahead.
    pub async fn count_old_guards_as_ahead(&self, ring: &Ring) {
        if ring.layout.handoffs.is_none() {
            return;
        }
        let is_old = |report: &MemberResponse| {
            report.status == StatusCode::NO_CONTENT && report.guard_version.is_none()
        };
        if ask_all_guards(ring).await.iter().any(is_old) {
            self.record_guard_version(ring.version() + 1);
        }
    }

    fn record_guard_version(&self, version: u64) {
        self.answers.send_modify(|answers| {
            answers.highest_version = version.max(answers.highest_version);
        });
    }

    /// Starts and ends polls to fit a ring that has been published.
    pub fn follow(&mut self, ring: Ring, spec: &RingSpec) {
        if !self.follows(&ring.layout.id) || spec.handoff.is_none() {
            *self = Self::default();
        }
        let Some(handoff) = &spec.handoff else {
            return;
        };

        let rings = self
            .ring
            .get_or_insert_with(|| watch::Sender::new(ring.clone()));
        if *rings.borrow() != ring {
            rings.send_replace(ring.clone());
        }
        let member = |name: &str| PolledMember {
            name: name.to_owned(),
            rings: rings.subscribe(),
            answers: self.answers.clone(),
        };

        let wanted = wanted::polls(&ring, handoff);
        self.polls.retain(|poll, _| wanted.contains(poll));
        for poll in wanted {
            let start = |poll: &WantedPoll| spawn(member(&poll.member), &poll.question);
            self.polls.entry(poll).or_insert_with_key(start);
        }
        if self.polls.is_empty() {
            self.answers.send_if_modified(Answers::forget_progress);
        }
    }

    fn follows(&self, id: &str) -> bool {
        matches!(&self.ring, Some(ring) if ring.borrow().layout.id == id)
    }
}

/// The answers of those members that have a guard, and answer in time.
async fn ask_all_guards(ring: &Ring) -> Vec<MemberResponse> {
    let names: Vec<String> = ring
        .layout
        .members
        .iter()
        .map(|it| it.name.clone())
        .collect();
    let calls = stream::iter(names).map(|name| async move {
        let client = MemberClient::new(ring, &name).ok()?;
        let response = client.ask_guard().await.ok()?;
        response.is_from_guard.then_some(response)
    });
    let responses: Vec<_> = calls.buffer_unordered(MAX_CONCURRENT_CALLS).collect().await;
    responses.into_iter().flatten().collect()
}

fn spawn(member: PolledMember, question: &Question) -> OwnedTask {
    match question {
        Question::Confirmation(copy_end) => {
            OwnedTask::spawn(poll::run(member, ConfirmationPoll(*copy_end)))
        }
        Question::Copy { path } => OwnedTask::spawn(poll::run(member, CopyPoll::new(path))),
        Question::Health { instance } => OwnedTask::spawn(GuardWatch::new(member, instance).run()),
    }
}
