//! The rules for one hand-off: who must copy, from whom, and when it may switch.
//! `docs/handoff.md` explains why they lose no write.

use crate::plan::model::member_index::MemberIndex;
use crate::plan::model::random::scramble;
use crate::plan::model::spec::HandoffSpec;
use crate::ring::handoff::{Copying, Handoff};
use crate::ring::routing::Write;
use crate::ring::table::contains;
use crate::ring::{MemberId, Millis, Row};

/// In each rule, `row` is a partition's members before the switch, and `to` its members after.
pub struct HandoffRules<'a> {
    pub spec: &'a HandoffSpec,
    pub members: &'a MemberIndex,
    /// The version that this step will have.
    pub version: u64,
    pub now: Millis,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    StaysOpen,
    Switches,
    Cancelled,
}

/// Whom the newcomers can copy from.
enum Sources {
    /// Between them, these have every acknowledged write.
    Complete(Row),
    /// Those that have every write are down, and may return.
    Down,
    /// These are all that is left, and they may lack writes.
    Partial(Row),
}

impl HandoffRules<'_> {
    /// Whether `row` can start to change into `to`: its newcomers are up, and need not wait for
    /// their sources.
    pub fn can_begin(&self, row: &[MemberId], to: &[MemberId]) -> bool {
        let newcomers = self.newcomers(row, to);
        if newcomers.is_empty() {
            return true;
        }
        self.all_up(&newcomers) && !matches!(self.sources(row, to), Sources::Down)
    }

    /// A new hand-off from `row` to `to`. `None` if nobody has anything to copy.
    pub fn begin(&self, partition: usize, row: &[MemberId], to: &[MemberId]) -> Option<Handoff> {
        let newcomers = self.newcomers(row, to);
        if newcomers.is_empty() {
            return None;
        }
        Some(Handoff {
            partition,
            began_in_version: self.version,
            began_at: self.now,
            to: to.to_vec(),
            newcomers: newcomers.to_vec(),
            incarnation: self.incarnation_digest(&newcomers),
            sources: Vec::new(),
            may_lack_writes: false,
            copy: None,
            write: None,
        })
    }

    /// Takes a hand-off from an earlier step as far as it can go, or cancels it.
    pub fn resume(&self, handoff: &mut Handoff, row: &[MemberId]) -> Outcome {
        let is_still_valid = handoff
            .to
            .iter()
            .all(|&member| !self.members.is_gone(member))
            && self.all_up(&handoff.newcomers)
            && handoff.incarnation == self.incarnation_digest(&handoff.newcomers)
            && *handoff.newcomers == *self.newcomers(row, &handoff.to);
        if is_still_valid {
            self.advance(handoff, row)
        } else {
            Outcome::Cancelled
        }
    }

    /// Takes a hand-off as far as it can go.
    pub fn advance(&self, handoff: &mut Handoff, row: &[MemberId]) -> Outcome {
        if let Some(copy) = handoff.copy {
            let sources_remain = handoff
                .sources
                .iter()
                .all(|&member| self.is_reachable(member));
            let is_copied = match self.spec.after {
                Some(wait) => sources_remain && self.now >= copy.at + wait,
                None => self.newcomers_have_copied(handoff, copy),
            };
            if is_copied {
                return Outcome::Switches;
            }
            if sources_remain {
                return Outcome::StaysOpen;
            }
        }

        // The copy has not started, or has lost a source and must start again.
        self.choose_sources(handoff, row);

        // With no copy left anywhere, there is nothing to wait for.
        if handoff.may_lack_writes && handoff.sources.is_empty() {
            Outcome::Switches
        } else {
            Outcome::StaysOpen
        }
    }

    /// Sets whom to copy from, and starts the copy if all their guards know of the hand-off.
    fn choose_sources(&self, handoff: &mut Handoff, row: &[MemberId]) {
        let sources = self.sources(row, &handoff.to);
        handoff.may_lack_writes = matches!(sources, Sources::Partial(_));
        handoff.sources = match sources {
            Sources::Complete(from) | Sources::Partial(from) => from.to_vec(),
            Sources::Down => Vec::new(),
        };

        let has_confirmed = |&source: &MemberId| {
            let name = self.members.name(source);
            self.spec
                .progress
                .has_confirmed(name, handoff.began_in_version)
        };
        let is_published = handoff.began_in_version < self.version;
        let may_copy = is_published
            && !handoff.sources.is_empty()
            && handoff.sources.iter().all(has_confirmed);
        handoff.copy = may_copy.then_some(Copying {
            version: self.version,
            at: self.now,
            timer: None,
        });
    }

    fn newcomers_have_copied(&self, handoff: &Handoff, copy: Copying) -> bool {
        handoff.newcomers.iter().all(|&newcomer| {
            let name = self.members.name(newcomer);
            self.spec
                .progress
                .has_copied(name, handoff.partition, copy.version)
        })
    }

    /// The members of `to` that would otherwise lack writes which they are counted on to have.
    fn newcomers(&self, row: &[MemberId], to: &[MemberId]) -> Row {
        let may_lack_writes = |member: &MemberId| {
            if !contains(row, *member) {
                return true;
            }
            match self.spec.write {
                Write::Primary => Some(member) == to.first() && to.first() != row.first(),
                // The one that leaves may have been needed for a write's majority.
                Write::Quorum => to.len() < row.len(),
                Write::All => false,
            }
        };
        to.iter().copied().filter(may_lack_writes).collect()
    }

    fn sources(&self, row: &[MemberId], to: &[MemberId]) -> Sources {
        let is_reachable = |member| self.is_reachable(member);
        if let Some(sources) = self.complete_sources(row, to, is_reachable) {
            return Sources::Complete(sources);
        }

        let may_return = |member| is_reachable(member) || self.members.is_down(member);
        if self.complete_sources(row, to, may_return).is_some() {
            return Sources::Down;
        }

        let reachable = row.iter().copied().filter(|&member| is_reachable(member));
        Sources::Partial(reachable.collect())
    }

    /// Usable members of `row` that have, between them, every write that the newcomers need.
    fn complete_sources(
        &self,
        row: &[MemberId],
        to: &[MemberId],
        is_usable: impl Fn(MemberId) -> bool,
    ) -> Option<Row> {
        let needed = match self.spec.write {
            Write::Primary => {
                let primary = row.get(..1)?;
                return is_usable(primary[0]).then(|| Row::from(primary));
            }
            Write::Quorum => Write::Quorum.needed(row.len()),
            Write::All => 1,
        };

        // A newcomer that takes another's place needs only what that member had.
        let leaving = Row::difference(row, to);
        let takes_their_place = !leaving.is_empty() && to.len() <= row.len();
        if takes_their_place && leaving.iter().all(|&member| is_usable(member)) {
            return Some(leaving);
        }

        let usable: Row = row
            .iter()
            .copied()
            .filter(|&member| is_usable(member))
            .collect();
        (usable.len() >= needed).then_some(usable)
    }

    /// Changes when any of these members restarts.
    fn incarnation_digest(&self, members: &[MemberId]) -> u32 {
        let mut digest = 0;
        for &member in members {
            let incarnation = self.members.incarnation(member).unwrap_or(0);
            digest = scramble(digest ^ incarnation);
        }
        digest as u32
    }

    fn all_up(&self, members: &[MemberId]) -> bool {
        members.iter().all(|&member| self.members.is_up(member))
    }

    /// A member that is gone may still be running, as in a scale-down.
    fn is_reachable(&self, member: MemberId) -> bool {
        self.members.incarnation(member).is_some()
    }
}
