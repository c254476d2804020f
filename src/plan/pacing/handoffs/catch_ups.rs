//! Catch-ups and refills: members that merge their partitions from the others, while rows stay.
//!
//! A replica is marked as behind at the start, and stays so until a copy has ended. The copy runs
//! only while the member does, so one that is down holds up no move.

use super::changes::ChangeLog;
use super::partition::Partition;
use super::rules::{HandoffRules, Outcome};
use super::sources;
use super::working_table::WorkingTable;
use crate::ring::catch_up::{CatchUpStart, Need};
use crate::ring::handoff::{Handoff, Handoffs, LossCause};
use crate::ring::routing::Write;
use crate::ring::table::{VACANT, contains};
use crate::ring::{MemberId, Row};
use std::collections::BTreeMap;

pub struct CatchUps<'a> {
    rules: HandoffRules<'a>,
    /// By partition.
    pub open: BTreeMap<usize, Handoff>,
    starts: BTreeMap<MemberId, CatchUpStart>,
    /// The members that begin to refill in this step.
    pub emptied: Vec<MemberId>,
}

impl<'a> CatchUps<'a> {
    pub fn new(stored: &Handoffs, rules: HandoffRules<'a>) -> Self {
        let members = rules.members;
        let renumber = |catch_up: &Handoff| {
            (
                catch_up.partition,
                catch_up.renumbered(members.previous_ids()),
            )
        };
        let starts = stored.catch_up_starts.iter();
        Self {
            rules,
            open: stored.catch_ups.iter().map(renumber).collect(),
            starts: starts
                .filter_map(|(name, start)| Some((members.find(name)?, start.clone())))
                .collect(),
            emptied: Vec::new(),
        }
    }

    /// Marks the replicas of each member that has returned, or has been told to refill.
    pub fn start(&mut self, partitions: &mut WorkingTable, log: &mut ChangeLog) {
        let HandoffRules { members, spec, .. } = self.rules;
        for (&member, start) in &mut self.starts {
            let name = members.name(member);
            let is_confirmed = |version: &mut u64| spec.progress.has_confirmed(name, *version);
            start.unconfirmed.take_if(is_confirmed);
        }

        for member in 0..members.count() as MemberId {
            let causes = members.catch_up_causes(member);
            let last = self.starts.get(&member).cloned().unwrap_or_default();
            let need = if causes.refill.is_some() && causes.refill != last.refill {
                self.emptied.push(member);
                Need::Refill
            } else if causes.returned_at > last.returned_at {
                Need::CatchUp
            } else {
                continue;
            };

            let has_marked_any = self.mark_replicas(member, need, partitions, log);
            let start = CatchUpStart {
                returned_at: causes.returned_at.max(last.returned_at),
                refill: causes.refill.clone().or(last.refill),
                unconfirmed: has_marked_any
                    .then_some(self.rules.version)
                    .or(last.unconfirmed),
            };
            self.starts.insert(member, start);
        }
    }

    fn mark_replicas(
        &mut self,
        member: MemberId,
        need: Need,
        partitions: &mut WorkingTable,
        log: &mut ChangeLog,
    ) -> bool {
        let mut has_marked_any = false;
        for index in partitions.held_by(member) {
            if partitions.writes[index] == Write::Primary {
                // Only the primary takes writes, so nobody has any that it missed or lost.
                let is_primary = partitions.table.row(index)[0] == member;
                match need {
                    Need::CatchUp => continue,
                    Need::Refill if is_primary => log.record_loss(index, LossCause::Refill),
                    Need::Refill => {}
                }
            }
            partitions.mark_behind(index, member, need);
            log.record_change(index);
            self.open.remove(&index);
            has_marked_any = true;
        }
        has_marked_any
    }

    /// Advances the copies from earlier steps. One whose members have changed is begun again later.
    pub fn resume(&mut self, partitions: &mut WorkingTable, log: &mut ChangeLog) {
        for (index, catch_up) in std::mem::take(&mut self.open) {
            let newcomers = self.running_behind(&partitions.get(index));
            if self.rules.has_same_newcomers(&catch_up, &newcomers) {
                self.advance(catch_up, partitions, log);
            }
        }
    }

    /// Begins a copy for a partition, if it has none, and a member that is behind is running.
    pub fn begin(&mut self, index: usize, partitions: &mut WorkingTable, log: &mut ChangeLog) {
        let partition = partitions.get(index);
        let newcomers = self.running_behind(&partition);
        if newcomers.is_empty() || self.open.contains_key(&index) {
            return;
        }
        log.record_change(index);
        let catch_up = self.rules.begin(&partition, &partition.row, &newcomers);
        self.advance(catch_up, partitions, log);
    }

    fn advance(
        &mut self,
        mut catch_up: Handoff,
        partitions: &mut WorkingTable,
        log: &mut ChangeLog,
    ) {
        let partition = partitions.get(catch_up.partition);
        let sources = sources::for_catch_up(&partition, self.rules.members);
        if self.rules.advance(&mut catch_up, sources) == Outcome::StaysOpen {
            self.open.insert(partition.index, catch_up);
            return;
        }

        log.record_change(partition.index);
        for &member in &catch_up.newcomers {
            partitions.mark_caught_up(partition.index, member);
        }
        // A primary's loss was recorded at the start.
        if catch_up.may_lack_writes && partition.write != Write::Primary {
            let cause = if partition.refilling.is_empty() {
                LossCause::NoFitSource
            } else {
                LossCause::Refill
            };
            log.record_loss(partition.index, cause);
        }
    }

    /// A catch-up goes before any move but a repair, or one that makes it needless.
    pub fn gives_way_to(&self, partition: &Partition, to: &[MemberId]) -> bool {
        let replaced = Row::difference(&partition.row, to);
        let is_gone = |&member: &MemberId| self.rules.members.is_gone(member);
        let leaves = |&member: &MemberId| contains(&replaced, member);
        replaced.iter().any(is_gone) || self.running_behind(partition).iter().all(leaves)
    }

    fn running_behind(&self, partition: &Partition) -> Row {
        let members = self.rules.members;
        partition.members_where(|member| {
            partition.is_behind(member) && members.is_reachable(member) && !members.is_gone(member)
        })
    }

    /// `ids` has each member's id in the stored layout.
    pub fn store(self, stored: &mut Handoffs, ids: &[MemberId]) {
        let members = self.rules.members;
        let open = self.open.values();
        stored.catch_ups = open.map(|catch_up| catch_up.renumbered(ids)).collect();

        let starts = self.starts.into_iter();
        stored.catch_up_starts = starts
            .filter(|&(member, _)| ids[usize::from(member)] != VACANT)
            .map(|(member, start)| (members.name(member).to_owned(), start))
            .collect();
    }
}
