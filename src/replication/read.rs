//! A read under `read: Quorum`: whom to ask, and whose response the caller gets.

use super::status::Status;
use super::voters::{
    TooFewUp, check_enough_up, is_up, needs_whole_row, only_primary_has_data, voters,
};
use crate::ring::routing::Write;
use crate::ring::table::contains;
use crate::ring::{MemberId, Ring, Row};

/// One try, under one version of the ring. A retry is a new one, which starts with no answers.
pub struct QuorumRead {
    /// One for the partition's row, and during a hand-off one for the row after the switch.
    quorums: Vec<Quorum>,
    /// In the order of the rows.
    asked: Vec<Asked>,
}

struct Quorum {
    voters: Row,
    needed: usize,
}

struct Asked {
    member: MemberId,
    outcome: Option<Outcome>,
}

/// How the read ended at one member.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    /// It has a value, with this stamp.
    Found(u64),
    /// It has none. The stamp is a delete's, or 0.
    Missing(u64),
    /// Its response does not say how new its value is.
    Refused(Status),
    /// It answered 421.
    Misdirected,
    Failed,
}

impl Outcome {
    /// A status such as 304, 412 or 416 depends on the member's value. Without a stamp it does not
    /// count as 0, or an older value would win over it.
    pub fn of_response(status: Status, stamp: Option<u64>) -> Self {
        match stamp {
            _ if status.is_success() => Self::Found(stamp.unwrap_or(0)),
            _ if status.is_not_found() => Self::Missing(stamp.unwrap_or(0)),
            Some(stamp) if !status.is_server_error() => Self::Found(stamp),
            _ => Self::Refused(status),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decision {
    /// The caller gets this member's response.
    Respond(MemberId),
    Undecided,
    /// Too few can answer. After a 421, a newer ring may do better.
    NoQuorum,
}

/// Of two answers, the greater is the newer.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Recency {
    stamp: u64,
    /// Among equal stamps, as when members send none, a value beats its absence.
    has_value: bool,
}

impl QuorumRead {
    pub fn new(ring: &Ring, partition: usize) -> Result<Self, TooFewUp> {
        let mode = ring.write_of(partition);
        let row = ring.layout.table.row(partition);
        let mut quorums = vec![Quorum::of(ring, partition, row, mode)?];
        // Writers may be one switch ahead of this ring.
        if let Some(handoff) = ring.layout.handoff(partition) {
            let next_mode = handoff.write.unwrap_or(mode);
            quorums.push(Quorum::of(ring, partition, &handoff.to, next_mode)?);
        }

        let mut asked: Vec<Asked> = Vec::new();
        for &member in quorums.iter().flat_map(|quorum| quorum.voters.iter()) {
            if asked.iter().all(|earlier| earlier.member != member) {
                let outcome = None;
                asked.push(Asked { member, outcome });
            }
        }
        Ok(Self { quorums, asked })
    }

    /// The members to ask, all at once.
    pub fn members(&self) -> impl Iterator<Item = MemberId> {
        self.asked.iter().map(|asked| asked.member)
    }

    pub fn record(&mut self, member: MemberId, outcome: Outcome) {
        if let Some(asked) = self.asked.iter_mut().find(|asked| asked.member == member) {
            asked.outcome = Some(outcome);
        }
    }

    pub fn decision(&self) -> Decision {
        if self.has_quorum(|asked| asked.recency().is_some())
            && let Some(newest) = self.newest()
        {
            return Decision::Respond(newest.member);
        }

        let mut may_yet_agree = self.can_succeed_with(|_| true);
        // A refusal that a quorum shares, such as 401, is the answer.
        for refuser in self.asked.iter().filter(|asked| asked.has_refused()) {
            let agrees = |asked: &Asked| asked.outcome == refuser.outcome;
            if self.has_quorum(agrees) {
                return Decision::Respond(refuser.member);
            }
            may_yet_agree |= self.has_quorum(|asked| agrees(asked) || asked.outcome.is_none());
        }
        if may_yet_agree {
            Decision::Undecided
        } else {
            Decision::NoQuorum
        }
    }

    /// Whether the selected members could still make a quorum by themselves.
    pub fn can_succeed_with(&self, is_selected: impl Fn(MemberId) -> bool) -> bool {
        self.has_quorum(|asked| {
            let may_count = asked.outcome.is_none() || asked.recency().is_some();
            may_count && is_selected(asked.member)
        })
    }

    /// Whether a newer ring is a reason to start again.
    pub fn was_misdirected(&self) -> bool {
        let misdirected = Some(Outcome::Misdirected);
        self.asked.iter().any(|asked| asked.outcome == misdirected)
    }

    fn newest(&self) -> Option<&Asked> {
        // `max_by_key` takes the last of equals, and a tie should go to the first in the row.
        self.asked.iter().rev().max_by_key(|asked| asked.recency())
    }

    fn has_quorum(&self, counts: impl Fn(&Asked) -> bool) -> bool {
        self.quorums.iter().all(|quorum| {
            let is_vote = |asked: &&Asked| contains(&quorum.voters, asked.member) && counts(asked);
            self.asked.iter().filter(is_vote).count() >= quorum.needed
        })
    }
}

impl Quorum {
    /// Enough of `row` that one of them has each write that was acknowledged under `mode`.
    fn of(ring: &Ring, partition: usize, row: &[MemberId], mode: Write) -> Result<Self, TooFewUp> {
        let majority = Write::Quorum.needed(row.len());
        let (all, needed) = if only_primary_has_data(&ring.layout, mode) {
            (row.iter().copied().take(1).collect(), 1)
        } else if needs_whole_row(mode, row) {
            let all = voters(ring, partition, row, mode);
            (all, majority.min(all.len()).max(1))
        } else {
            (voters(ring, partition, row, mode), majority)
        };

        let is_live = |&member: &MemberId| is_up(ring, member);
        let voters: Row = all.iter().copied().filter(is_live).collect();
        check_enough_up(voters.len(), needed)?;
        Ok(Self { voters, needed })
    }
}

impl Asked {
    /// `None` unless it has given an answer that counts.
    fn recency(&self) -> Option<Recency> {
        let (stamp, has_value) = match self.outcome? {
            Outcome::Found(stamp) => (stamp, true),
            Outcome::Missing(stamp) => (stamp, false),
            _ => return None,
        };
        Some(Recency { stamp, has_value })
    }

    fn has_refused(&self) -> bool {
        matches!(self.outcome, Some(Outcome::Refused(_)))
    }
}

#[cfg(test)]
mod tests;
