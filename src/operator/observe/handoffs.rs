//! Polls the members that hand-offs, catch-ups and departures wait for. Each poll has a task of its
//! own, so one that is stuck holds up no other.

mod answers;
mod confirmation;
mod copy;
mod guard_watch;
mod poll;
mod wanted;

use crate::api::RingSpec;
use crate::plan::Progress;
use crate::ring::Ring;
use crate::service::OwnedTask;
use answers::Answers;
use confirmation::ConfirmationPoll;
use copy::CopyPoll;
use guard_watch::GuardWatch;
use poll::Member;
use std::collections::{BTreeMap, BTreeSet};
use tokio::sync::watch;
use wanted::{Question, WantedPoll};

pub struct HandoffPoller {
    answers: watch::Sender<Answers>,
    answer_updates: watch::Receiver<Answers>,
    /// The ring that the polls go by. `None` without `handoff`.
    ring: Option<watch::Sender<Ring>>,
    polls: BTreeMap<WantedPoll, OwnedTask>,
    /// One call to each guard when this operator takes the Ring on, to hear of any later version.
    first_calls: Vec<OwnedTask>,
}

impl Default for HandoffPoller {
    fn default() -> Self {
        let (answers, answer_updates) = watch::channel(Answers::default());
        Self {
            answers,
            answer_updates,
            ring: None,
            polls: BTreeMap::new(),
            first_calls: Vec::new(),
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

    /// Starts and ends polls to fit a ring that has been published.
    pub fn follow(&mut self, ring: Ring, spec: &RingSpec) {
        let is_same_table = self.follows(&ring.layout.id);
        if !is_same_table || spec.handoff.is_none() {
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
        let member = |name: &str| Member {
            name: name.to_owned(),
            rings: rings.subscribe(),
            answers: self.answers.clone(),
        };

        // No guard can be ahead of a table that has only just been made.
        if !is_same_table && ring.version() > 1 {
            let names = ring.layout.members.iter().map(|one| one.name.as_str());
            let calls = names.map(|name| OwnedTask::spawn(guard_watch::ask_once(member(name))));
            self.first_calls = calls.collect();
        }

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

fn spawn(member: Member, question: &Question) -> OwnedTask {
    match question {
        Question::Confirmation(copy_end) => {
            OwnedTask::spawn(poll::run(member, ConfirmationPoll(*copy_end)))
        }
        Question::Copy { path } => OwnedTask::spawn(poll::run(member, CopyPoll::new(path))),
        Question::Health { instance } => OwnedTask::spawn(GuardWatch::new(member, instance).run()),
    }
}
