//! Keeps asking the guard of a newcomer whether its writes fail, and that of a leaving pod whether
//! it is still there.

use super::poll::PolledMember;
use crate::operator::observe::member_client::{CallError, MemberClient, MemberResponse};
use crate::ring::Endpoint;
use std::time::Duration;
use tokio::time::{Instant, sleep};

const INTERVAL: Duration = Duration::from_millis(500);
/// A leaving pod may have the last copy, so one lost call is no reason to give it up.
const LONGEST_SILENCE: Duration = Duration::from_secs(15);

pub struct GuardWatch {
    member: PolledMember,
    instance: String,
    started_at: Instant,
    last_answer_at: Option<Instant>,
}

impl GuardWatch {
    pub fn new(member: PolledMember, instance: &str) -> Self {
        Self {
            member,
            instance: instance.to_owned(),
            started_at: Instant::now(),
            last_answer_at: None,
        }
    }

    pub async fn run(mut self) {
        loop {
            match ask(&self.member).await {
                Ok(response) if response.is_from_guard => {
                    self.last_answer_at = Some(Instant::now());
                    self.member.record_guard_report(&response);
                }
                // An application with no guard has nothing to tell, now or later.
                Ok(_) => return self.give_up_once_leaving().await,
                Err(error) => self.record_no_answer(&error),
            }
            sleep(INTERVAL).await;
        }
    }

    fn record_no_answer(&self, error: &CallError) {
        let silent_since = self.last_answer_at.unwrap_or(self.started_at);
        let is_overdue = silent_since.elapsed() >= LONGEST_SILENCE;
        if is_overdue || matches!(error, CallError::Refused(_)) {
            self.give_up_if_leaving();
        }
        // One that never answered may only be closed to the operator. Its hand-off is then stuck.
        if is_overdue && self.last_answer_at.is_some() {
            let version = self.member.rings.borrow().version();
            self.member.record_failing(version);
        }
    }

    async fn give_up_once_leaving(mut self) {
        loop {
            self.give_up_if_leaving();
            if self.member.rings.changed().await.is_err() {
                return;
            }
        }
    }

    fn give_up_if_leaving(&self) {
        let endpoints = self.member.rings.borrow().endpoints.clone();
        if endpoints
            .member(&self.member.name)
            .is_some_and(Endpoint::is_leaving)
        {
            let answers = &self.member.answers;
            answers.send_if_modified(|answers| answers.silent_guards.insert(self.instance.clone()));
        }
    }
}

async fn ask(member: &PolledMember) -> Result<MemberResponse, CallError> {
    let ring = member.rings.borrow().clone();
    MemberClient::new(&ring, &member.name)?.ask_guard().await
}
