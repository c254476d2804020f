//! The stages of one hand-off or catch-up: when its copy may start, and when it may switch.
//! `docs/handoff.md` explains why they lose no write.

use super::partition::Partition;
use super::sources::Sources;
use crate::plan::model::member_index::MemberIndex;
use crate::plan::model::spec::HandoffSpec;
use crate::ring::handoff::{CopyTimer, Copying, Handoff};
use crate::ring::{MemberId, Millis};

#[derive(Clone, Copy)]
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

impl HandoffRules<'_> {
    /// A hand-off that begins in this step, and has no sources yet.
    pub fn begin(&self, partition: &Partition, to: &[MemberId], newcomers: &[MemberId]) -> Handoff {
        Handoff {
            partition: partition.index,
            began_in_version: self.version,
            began_at: self.now,
            to: to.to_vec(),
            newcomers: newcomers.to_vec(),
            incarnation: self.members.incarnation_digest(newcomers),
            sources: Vec::new(),
            may_lack_writes: false,
            copy: None,
            write: None,
        }
    }

    /// Whether these are still the hand-off's newcomers, and none of them has restarted.
    pub fn has_same_newcomers(&self, handoff: &Handoff, newcomers: &[MemberId]) -> bool {
        handoff.newcomers == newcomers
            && handoff.incarnation == self.members.incarnation_digest(newcomers)
    }

    /// Takes a hand-off as far as it can go. `sources` is used if its copy has yet to start.
    pub fn advance(&self, handoff: &mut Handoff, sources: Sources) -> Outcome {
        if let Some(copy) = handoff.copy {
            let is_reachable = |&source: &MemberId| self.members.is_reachable(source);
            let sources_remain = handoff.sources.iter().all(is_reachable);
            self.update_timer(handoff);
            let is_copied = match self.spec.after {
                Some(_) => sources_remain && self.has_run_out(handoff),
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
        handoff.copy = None;
        handoff.may_lack_writes = matches!(sources, Sources::Partial(_));
        let (Sources::Complete(from) | Sources::Partial(from)) = sources else {
            handoff.sources.clear();
            return Outcome::StaysOpen;
        };
        handoff.sources = from.to_vec();

        let has_no_other_source = |&newcomer: &MemberId| from.iter().all(|&one| one == newcomer);
        if handoff.newcomers.iter().all(has_no_other_source) {
            return Outcome::Switches;
        }
        self.start_copy_if_confirmed(handoff);
        Outcome::StaysOpen
    }

    /// When `handoff.after` will have passed, if that timer is running.
    pub fn deadline(&self, handoff: &Handoff) -> Option<Millis> {
        Some(handoff.copy?.timer?.since + self.spec.after?)
    }

    fn has_run_out(&self, handoff: &Handoff) -> bool {
        self.deadline(handoff)
            .is_some_and(|deadline| self.now >= deadline)
    }

    fn start_copy_if_confirmed(&self, handoff: &mut Handoff) {
        let is_published = handoff.began_in_version < self.version;
        if is_published && self.all_have_confirmed(&handoff.sources, handoff.began_in_version) {
            handoff.copy = Some(Copying {
                version: self.version,
                at: self.now,
                timer: None,
            });
            self.update_timer(handoff);
        }
    }

    /// `handoff.after` counts from when the newcomers know that they should copy, and the sources'
    /// guards would let them.
    fn update_timer(&self, handoff: &mut Handoff) {
        let Some(copy) = handoff.copy.as_mut().filter(|_| self.spec.after.is_some()) else {
            return;
        };
        let incarnation = self.members.incarnation_digest(&handoff.sources);
        let running = copy.timer.filter(|timer| timer.incarnation == incarnation);
        let all_have_heard = self.all_have_confirmed(&handoff.newcomers, copy.version)
            && self.all_have_confirmed(&handoff.sources, copy.version);
        let started = all_have_heard.then_some(CopyTimer {
            since: self.now,
            incarnation,
        });
        copy.timer = running.or(started);
    }

    fn all_have_confirmed(&self, members: &[MemberId], version: u64) -> bool {
        let mut names = members.iter().map(|&member| self.members.name(member));
        names.all(|name| self.spec.progress.has_confirmed(name, version))
    }

    fn newcomers_have_copied(&self, handoff: &Handoff, copy: Copying) -> bool {
        handoff.newcomers.iter().all(|&newcomer| {
            let name = self.members.name(newcomer);
            self.spec
                .progress
                .has_copied(name, handoff.partition, copy.version)
        })
    }
}
