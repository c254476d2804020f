//! Asks one member a question again and again, and backs off while that gets nowhere.

use super::answers::Answers;
use crate::operator::observe::member_client::{CallError, MemberResponse};
use crate::ring::Ring;
use crate::service::Backoff;
use tokio::{sync::watch, time::sleep};

/// A member, the ring that says where it is, and where its answers go.
pub struct PolledMember {
    pub name: String,
    pub rings: watch::Receiver<Ring>,
    pub answers: watch::Sender<Answers>,
}

pub enum CallOutcome {
    Advanced,
    NotYet,
    /// Not yet, but there is something else to ask about at once.
    HasMore,
    NothingToAsk,
}

pub trait Poll: Send + 'static {
    fn ask(
        &mut self,
        member: &PolledMember,
        ring: &Ring,
    ) -> impl Future<Output = Result<CallOutcome, CallError>> + Send;
}

pub async fn run(mut member: PolledMember, mut poll: impl Poll) {
    let mut backoff = Backoff::default();
    loop {
        let ring = member.rings.borrow_and_update().clone();
        let outcome = poll.ask(&member, &ring).await;
        member.record_error(outcome.as_ref().err());

        match outcome {
            Ok(CallOutcome::Advanced) => backoff = Backoff::default(),
            Ok(CallOutcome::HasMore) => {}
            Ok(CallOutcome::NothingToAsk) | Err(CallError::Down) => {
                if member.rings.changed().await.is_err() {
                    return;
                }
            }
            Ok(CallOutcome::NotYet) | Err(_) => sleep(backoff.next_wait()).await,
        }
    }
}

impl PolledMember {
    /// Takes in what any answer of a guard says. Only news wakes the Ring's task.
    pub fn record_guard_report(&self, response: &MemberResponse) {
        if let Some(version) = response.failing_version {
            self.record_failing(version);
        }
        let highest = self.answers.borrow().highest_version;
        if let Some(version) = response.guard_version
            && version > highest
        {
            self.answers.send_modify(|answers| {
                answers.highest_version = version.max(answers.highest_version);
            });
        }
    }

    pub fn record_failing(&self, version: u64) {
        self.answers.send_if_modified(|answers| {
            answers.failing.insert(self.name.clone(), version) != Some(version)
        });
    }

    fn record_error(&self, error: Option<&CallError>) {
        let error = error.map(CallError::to_string);
        self.answers.send_if_modified(|answers| {
            let errors = &mut answers.call_errors;
            let previous = match &error {
                Some(error) => errors.insert(self.name.clone(), error.clone()),
                None => errors.remove(&self.name),
            };
            previous != error
        });
    }
}
