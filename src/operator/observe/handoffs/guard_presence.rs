//! Decides from one call after another whether a member's guard is still there.

use std::time::Duration;
use tokio::time::Instant;

/// A leaving pod may have the last copy, so one lost call is no reason to give it up.
const LONGEST_SILENCE: Duration = Duration::from_secs(15);

/// How a call to the guard ended.
#[derive(Clone, Copy, PartialEq)]
pub enum Call {
    GuardAnswered,
    OtherAnswered,
    /// Nothing listens at its address.
    Refused,
    Unanswered,
}

#[derive(Debug, PartialEq)]
pub enum Presence {
    /// It answers, or has not been silent for long.
    Present,
    /// The application itself answers, and has nothing to tell, now or later.
    NoGuard,
    /// Nothing can be copied from it. It may only be closed to the operator, or be restarting.
    Unreachable,
    /// It used to answer, and has been silent for too long.
    Lost,
}

pub struct CallHistory {
    started_at: Instant,
    last_answer_at: Option<Instant>,
}

impl CallHistory {
    pub fn starting_at(started_at: Instant) -> Self {
        Self {
            started_at,
            last_answer_at: None,
        }
    }

    pub fn record(&mut self, call: Call, now: Instant) -> Presence {
        if call == Call::GuardAnswered {
            self.last_answer_at = Some(now);
        }
        let has_answered = self.last_answer_at.is_some();
        let silent_since = self.last_answer_at.unwrap_or(self.started_at);
        let is_overdue = now - silent_since >= LONGEST_SILENCE;

        if call == Call::OtherAnswered && !has_answered {
            Presence::NoGuard
        } else if is_overdue && has_answered {
            Presence::Lost
        } else if is_overdue || call == Call::Refused {
            Presence::Unreachable
        } else {
            Presence::Present
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Call::*;
    use super::Presence::*;
    use super::*;

    /// The verdict on the last of these calls, each with the second in which it ended.
    fn after(calls: &[(u64, Call)]) -> Presence {
        let start = Instant::now();
        let mut history = CallHistory::starting_at(start);
        let mut presence = Present;
        for &(second, call) in calls {
            presence = history.record(call, start + Duration::from_secs(second));
        }
        presence
    }

    #[test]
    fn a_guard_is_lost_after_15_seconds_in_which_it_has_not_answered() {
        for call in [Unanswered, OtherAnswered] {
            assert_eq!(after(&[(1, GuardAnswered), (15, call)]), Present);
            assert_eq!(after(&[(1, GuardAnswered), (16, call)]), Lost);

            let gaps = [
                (1, GuardAnswered),
                (14, call),
                (15, GuardAnswered),
                (29, call),
            ];
            assert_eq!(after(&gaps), Present);
        }
    }

    #[test]
    fn one_that_never_answered_or_has_closed_its_port_is_only_unreachable() {
        assert_eq!(after(&[(14, Unanswered)]), Present);
        assert_eq!(after(&[(15, Unanswered)]), Unreachable);
        assert_eq!(after(&[(1, GuardAnswered), (2, Refused)]), Unreachable);
    }

    #[test]
    fn a_pod_has_no_guard_if_its_first_answer_is_not_from_one() {
        assert_eq!(after(&[(1, Unanswered), (2, OtherAnswered)]), NoGuard);
    }
}
