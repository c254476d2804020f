//! Which operator works on a Ring that two installations watch. They have no Lease in common, so
//! they agree through the Ring's `status.operators`.
//!
//! An operator that starts takes the Ring, since the one before may have been uninstalled. One that
//! sees its Ring taken stands by, and from time to time writes its name as `standby`. The active
//! one answers by clearing that, and with no answer the standby takes the Ring back. An operator
//! that is alone writes nothing after its claim.

use crate::api::conditions::{Explanation, Reason};
use crate::api::membership::Membership;
use crate::api::status::Operators;
use crate::plan::State;
use crate::ring::{Endpoints, Millis};

const ASK_INTERVAL: Millis = 15_000;
const ANSWER_TIMEOUT: Millis = 15_000;
/// A standby that has not asked for this long is gone.
const STANDBY_FORGOTTEN_AFTER: Millis = 45_000;
/// The first release takes no part in this, and shows itself only when a member changes.
const FIRST_RELEASE_FORGOTTEN_AFTER: Millis = 3 * 60_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Active,
    Standby,
}

/// A change to `status.operators`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Message {
    Claim,
    Ask,
    Answer,
}

#[derive(Debug, PartialEq)]
pub struct Turn {
    pub role: Role,
    pub message: Option<Message>,
}

pub struct Rivals {
    own_name: String,
    has_claimed: bool,
    /// When this operator last asked, while it stands by.
    asked_at: Option<Millis>,
    /// The other operator, and when it will count as gone.
    rival: Option<(String, Millis)>,
}

impl Rivals {
    pub fn new(own_name: &str) -> Self {
        Self {
            own_name: own_name.to_owned(),
            has_claimed: false,
            asked_at: None,
            rival: None,
        }
    }

    pub fn decide(&mut self, operators: &Operators, now: Millis) -> Turn {
        self.rival.take_if(|&mut (_, until)| until <= now);
        let is_ours = operators.active.as_ref() == Some(&self.own_name);
        self.has_claimed |= is_ours;

        if !self.has_claimed {
            return active(Some(Message::Claim));
        }
        // Nobody is named if the CRD is too old to have the field.
        if is_ours || operators.active.is_none() {
            self.asked_at = None;
            return self.answer(operators, now);
        }

        let waited = self.asked_at.map(|asked_at| (now - asked_at).abs());
        let is_unanswered = operators.standby.is_some();
        // It becomes active only once its claim is stored.
        let message = match waited {
            Some(ANSWER_TIMEOUT..) if is_unanswered => Some(Message::Claim),
            Some(ASK_INTERVAL..) | None => Some(Message::Ask),
            Some(_) => None,
        };
        Turn {
            role: Role::Standby,
            message,
        }
    }

    fn answer(&mut self, operators: &Operators, now: Millis) -> Turn {
        let Some(standby) = &operators.standby else {
            return active(None);
        };
        if *standby != self.own_name {
            let description = format!("{standby} stands by");
            self.rival = Some((description, now + STANDBY_FORGOTTEN_AFTER));
        }
        active(Some(Message::Answer))
    }

    pub fn record_sent(&mut self, message: Message, now: Millis) {
        match message {
            Message::Claim => {
                self.has_claimed = true;
                self.asked_at = None;
            }
            Message::Ask => self.asked_at = Some(now),
            Message::Answer => {}
        }
    }

    /// The ConfigMaps have been written by an operator that makes no claims.
    pub fn record_first_release(&mut self, now: Millis) {
        let description = "one of an earlier release writes its ConfigMaps too".to_owned();
        // A standby's last write looks the same, and its next question then corrects this.
        if self
            .rival
            .as_ref()
            .is_none_or(|(known, _)| *known == description)
        {
            self.rival = Some((description, now + FIRST_RELEASE_FORGOTTEN_AFTER));
        }
    }

    /// What the Ring's status says, if there are two.
    pub fn explanation(&self) -> Option<Explanation> {
        let (rival, _) = self.rival.as_ref()?;
        Some(Reason::TwoOperators.with_message(format!(
            "two operators watch this Ring: {} works on it, and {rival}; uninstall one, or take \
             this namespace out of its watchNamespaces",
            self.own_name
        )))
    }

    /// When time alone will next change anything. A write that is overdue has its own retry.
    pub fn next_change(&self, now: Millis) -> Option<Millis> {
        let next_question = self.asked_at.map(|asked_at| asked_at + ASK_INTERVAL);
        let next = next_question.or(self.rival.as_ref().map(|&(_, until)| until));
        next.filter(|&time| time > now)
    }
}

fn active(message: Option<Message>) -> Turn {
    Turn {
        role: Role::Active,
        message,
    }
}

/// Whether the first release's endpoints may stand in place of ours. Two operators' timers always
/// differ, and if each put its own back, they would never stop.
pub fn can_leave_endpoints(ours: &Membership, theirs: &Endpoints) -> bool {
    let endpoints = &ours.endpoints;
    let our_members = ours.candidates.iter().zip(&endpoints.members);
    let mut pairs = our_members.zip(&theirs.members);
    endpoints.id == theirs.id
        && endpoints.routing == theirs.routing
        && endpoints.members.len() == theirs.members.len()
        && pairs.all(|((candidate, our), their)| {
            // That release never keeps a terminating member up.
            let is_down_for_both = candidate.state != State::Up && their.live_address().is_none();
            our.name == their.name
                && (is_down_for_both || our.live_address() == their.live_address())
        })
}
