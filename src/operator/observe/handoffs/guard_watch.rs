//! Keeps asking the guard of a newcomer whether its writes fail, and that of a leaving pod whether
//! it is still there.

use super::guard_presence::{Call, CallHistory, Presence};
use super::poll::PolledMember;
use crate::operator::observe::member_client::{CallError, MemberClient, MemberResponse};
use crate::ring::Endpoint;
use std::time::Duration;
use tokio::time::{Instant, sleep};

const INTERVAL: Duration = Duration::from_millis(500);

pub struct GuardWatch {
    member: PolledMember,
    instance: String,
}

impl GuardWatch {
    pub fn new(member: PolledMember, instance: &str) -> Self {
        Self {
            member,
            instance: instance.to_owned(),
        }
    }

    pub async fn run(self) {
        let mut history = CallHistory::starting_at(Instant::now());
        loop {
            let call = self.call().await;
            match history.record(call, Instant::now()) {
                Presence::Present => {}
                Presence::NoGuard => return self.give_up_once_leaving().await,
                Presence::Unreachable => self.give_up_if_leaving(),
                Presence::Lost => {
                    self.give_up_if_leaving();
                    let version = self.member.rings.borrow().version();
                    self.member.record_failing(version);
                }
            }
            sleep(INTERVAL).await;
        }
    }

    async fn call(&self) -> Call {
        match ask(&self.member).await {
            Ok(response) if response.is_from_guard => {
                self.member.record_guard_report(&response);
                Call::GuardAnswered
            }
            Ok(_) => Call::OtherAnswered,
            Err(CallError::Refused(_)) => Call::Refused,
            Err(CallError::Down | CallError::Other(_)) => Call::Unanswered,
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
