//! Polls the members that open hand-offs wait for. Each has a task of its own, so one that is
//! stuck holds up no other.

use super::member_poll::{self, Answers, HandoffCall, PollTarget};
use crate::api::RingSpec;
use crate::plan::Progress;
use crate::ring::{Layout, Ring};
use crate::service::OwnedTask;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use tokio::sync::watch;

pub struct HandoffPoller {
    answers: watch::Sender<Answers>,
    answer_updates: watch::Receiver<Answers>,
    /// The ring that the polls go by. `None` while no hand-off is open.
    ring: Option<watch::Sender<Ring>>,
    polls: BTreeMap<PollTarget, OwnedTask>,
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
            accepted_loss,
        }
    }

    /// Why the last call to each member failed, if it did.
    pub fn call_errors(&self) -> BTreeMap<String, String> {
        self.answers.borrow().call_errors.clone()
    }

    /// Starts and ends polls to fit a ring that has been published.
    pub fn follow(&mut self, ring: Ring, spec: &RingSpec) {
        if ring.layout.open_handoffs().is_empty() {
            return self.stop();
        }
        let handoff = spec.handoff.as_ref();
        let copy_path = handoff.and_then(|handoff| handoff.path.as_deref());
        let wanted = wanted_polls(&ring.layout, copy_path);

        let rings = self
            .ring
            .get_or_insert_with(|| watch::Sender::new(ring.clone()));
        if *rings.borrow() != ring {
            rings.send_replace(ring);
        }

        self.polls.retain(|poll, _| wanted.contains(poll));
        for poll in wanted {
            self.polls.entry(poll).or_insert_with_key(|poll| {
                let task = member_poll::run(poll.clone(), rings.subscribe(), self.answers.clone());
                OwnedTask::spawn(task)
            });
        }
    }

    fn stop(&mut self) {
        self.ring = None;
        self.polls.clear();
        self.answers.send_if_modified(|answers| {
            let forgotten = mem::take(answers);
            forgotten != Answers::default()
        });
    }
}

/// A hand-off first waits for its sources, and then for its newcomers. Without `handoff.path` the
/// newcomers are not asked, as a timer ends the copy.
fn wanted_polls(layout: &Layout, copy_path: Option<&str>) -> BTreeSet<PollTarget> {
    let mut sources = BTreeSet::new();
    let mut newcomers = BTreeSet::new();
    for handoff in layout.open_handoffs() {
        match handoff.copy {
            None => sources.extend(handoff.sources.iter().copied()),
            Some(_) => newcomers.extend(handoff.newcomers.iter().copied()),
        }
    }

    let poll = |member, call| PollTarget {
        member: layout.name_of(member).to_owned(),
        call,
    };
    let mut polls = BTreeSet::new();
    for source in sources {
        polls.insert(poll(source, HandoffCall::Confirm));
    }
    if let Some(path) = copy_path {
        for newcomer in newcomers {
            let path = path.to_owned();
            polls.insert(poll(newcomer, HandoffCall::Copy { path }));
        }
    }
    polls
}
