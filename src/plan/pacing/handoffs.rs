//! Tracks a ring's hand-offs through one step.
//!
//! The pacer sees each open hand-off as done, and may not touch its partition. Afterward, those of
//! its changes that need a copy are taken back out of the table, and become new hand-offs. What it
//! left alone may then begin a catch-up, or a change of `write`.
//!
//! A hand-off counts against the limits while it is open, and for an interval after it closes. So
//! the limits hold both for when moves begin and for when they switch, however long copies take.

mod catch_ups;
mod changes;
mod failing;
mod partition;
mod rules;
mod sources;
mod working_table;

use super::budget::{Charge, MoveBudget};
use crate::plan::model::member_index::MemberIndex;
use crate::plan::model::spec::HandoffSpec;
use crate::ring::handoff::{Handoff, Handoffs, LossCause};
use crate::ring::table::same_roles;
use crate::ring::{Layout, MemberId, Millis, Row, Table};
use catch_ups::CatchUps;
use changes::ChangeLog;
use failing::FailingNewcomers;
use partition::Partition;
use rules::{HandoffRules, Outcome};
use sources::Sources;
use working_table::WorkingTable;

pub struct HandoffTracker<'a> {
    rules: HandoffRules<'a>,
    partitions: WorkingTable,
    /// The table as it will be when all that is open has switched.
    projected: Table,
    open: Vec<Handoff>,
    /// By partition: it has an entry in `open`.
    is_open: Vec<bool>,
    catch_ups: CatchUps<'a>,
    failing: FailingNewcomers<'a>,
    log: ChangeLog,
    /// The partitions whose hand-offs this step has cancelled.
    cancelled: Vec<usize>,
    /// Some partition changed before the pacer ran, and so was kept from it until the next step.
    needs_another_step: bool,
}

impl<'a> HandoffTracker<'a> {
    /// Starts catch-ups, and cancels, advances or switches whatever is open in `previous`.
    pub fn new(
        previous: &Layout,
        table: &Table,
        members: &'a MemberIndex,
        spec: &'a HandoffSpec,
        budget: &mut MoveBudget,
    ) -> Self {
        let none = Handoffs::default();
        let stored = previous.handoffs.as_ref().unwrap_or(&none);
        let ids = members.previous_ids();
        let version = previous.version + 1;
        let rules = HandoffRules {
            spec,
            members,
            version,
            now: budget.now,
        };
        let mut tracker = Self {
            rules,
            partitions: WorkingTable::new(stored, ids, table, spec, version),
            projected: table.clone(),
            open: Vec::new(),
            is_open: vec![false; table.partitions()],
            catch_ups: CatchUps::new(stored, rules),
            failing: FailingNewcomers::new(stored, rules, table, budget.interval),
            log: ChangeLog::new(stored, spec, table.partitions(), version),
            cancelled: Vec::new(),
            needs_another_step: false,
        };
        let open: Vec<Handoff> = stored.open.iter().map(|one| one.renumbered(ids)).collect();
        tracker.resume_all(open, budget);
        tracker
    }

    fn resume_all(&mut self, open: Vec<Handoff>, budget: &mut MoveBudget) {
        self.catch_ups.start(&mut self.partitions, &mut self.log);
        self.catch_ups.resume(&mut self.partitions, &mut self.log);
        self.failing.notice_failures(&open);
        for handoff in open {
            self.resume(handoff, budget);
        }
        self.needs_another_step = (0..self.is_open.len()).any(|one| self.log.has_changed(one));
    }

    fn resume(&mut self, mut handoff: Handoff, budget: &mut MoveBudget) {
        let partition = self.partitions.get(handoff.partition);
        let members = self.rules.members;
        let outcome = if self.can_go_on(&handoff, &partition) {
            let sources = sources::for_handoff(&partition, &handoff.to, members);
            self.rules.advance(&mut handoff, sources)
        } else {
            Outcome::Cancelled
        };

        let charge = match outcome {
            Outcome::StaysOpen => Charge::WhileOpen,
            Outcome::Switches | Outcome::Cancelled => Charge::OnClose,
        };
        budget.charge_handoff(&handoff, &partition.row, members, charge);
        self.apply(handoff, outcome);
    }

    fn can_go_on(&self, handoff: &Handoff, partition: &Partition) -> bool {
        let HandoffRules { members, spec, .. } = self.rules;
        let newcomers = match handoff.write {
            Some(write) if write != spec.write => return false,
            Some(write) => partition.newcomers_in_write_change(write),
            None => partition.newcomers_in_move(&handoff.to),
        };
        let is_called_off = |member: &MemberId| {
            !self.can_gain(*member)
                || members.has_begun_to_drain(*member)
                || self.catch_ups.emptied.contains(member)
        };
        let catch_up_has_started = self.log.has_changed(partition.index);
        // A repair goes first, unless this is one already and the rest of it can follow.
        let replaced = Row::difference(&partition.row, &handoff.to);
        let is_repair = replaced.iter().any(|&member| members.is_gone(member));
        let needs_repair_first = |&member: &MemberId| {
            members.is_gone(member) && !(is_repair && members.is_leaving(member))
        };

        !catch_up_has_started
            && self.rules.has_same_newcomers(handoff, &newcomers)
            && !newcomers.iter().any(is_called_off)
            && !handoff.to.iter().any(needs_repair_first)
    }

    fn apply(&mut self, handoff: Handoff, outcome: Outcome) {
        let partition = handoff.partition;
        match outcome {
            Outcome::StaysOpen => {
                self.projected.set_row(partition, &handoff.to);
                self.is_open[partition] = true;
                self.open.push(handoff);
            }
            Outcome::Switches => {
                self.log.record_change(partition);
                self.end_covered_catch_ups(&handoff);
                self.partitions.set_row(partition, &handoff.to);
                self.projected.set_row(partition, &handoff.to);
                if let Some(write) = handoff.write {
                    self.partitions.writes[partition] = write;
                }
                if handoff.may_lack_writes {
                    self.log.record_loss(partition, LossCause::NoFitSource);
                }
                self.failing.record_switch(&handoff);
            }
            Outcome::Cancelled => {
                self.log.record_change(partition);
                self.cancelled.push(partition);
            }
        }
    }

    /// A newcomer that has copied from all the rest of its row has nothing left to catch up on.
    fn end_covered_catch_ups(&mut self, handoff: &Handoff) {
        if handoff.may_lack_writes || handoff.copy.is_none() {
            return;
        }
        let row = self.partitions.get(handoff.partition).row;
        let not_copied = Row::difference(&row, &handoff.sources);
        for &newcomer in &handoff.newcomers {
            if not_copied.iter().all(|&member| member == newcomer) {
                self.partitions.mark_caught_up(handoff.partition, newcomer);
            }
        }
    }

    pub fn projected_table(&self) -> &Table {
        &self.projected
    }

    /// Whether a member may be a newcomer.
    pub fn can_gain(&self, member: MemberId) -> bool {
        self.rules.members.is_up(member) && !self.failing.must_wait(member)
    }

    /// Whether the pacer may change a partition's row into `to`.
    pub fn allows(&self, index: usize, to: &[MemberId]) -> bool {
        if self.is_locked(index) {
            return false;
        }
        let partition = self.partitions.get(index);
        self.catch_ups.gives_way_to(&partition, to)
            && self.can_begin(&partition, to, &partition.newcomers_in_move(to))
    }

    /// A partition has one hand-off at a time, and a version changes it only once.
    fn is_locked(&self, partition: usize) -> bool {
        self.is_open[partition] || self.log.has_changed(partition)
    }

    /// Whether the newcomers are up, and need not wait for their sources.
    fn can_begin(&self, partition: &Partition, to: &[MemberId], newcomers: &[MemberId]) -> bool {
        if newcomers.is_empty() {
            return true;
        }
        let sources = sources::for_handoff(partition, to, self.rules.members);
        newcomers.iter().all(|&member| self.can_gain(member)) && !matches!(sources, Sources::Down)
    }

    /// Begins a hand-off for each change in `paced` that needs a copy, and then the catch-ups and
    /// the changes of `write`. Returns the table to store, which has only the rows that switched.
    pub fn begin(&mut self, paced: &Table, budget: &mut MoveBudget) -> Table {
        let mut has_begun = vec![false; paced.partitions()];
        for partition in self.partitions.table.differences(paced) {
            if !self.is_locked(partition) {
                self.begin_move(partition, paced.row(partition));
                has_begun[partition] = self.is_open[partition];
            }
        }
        budget.defer(&has_begun);

        for partition in self.partitions.with_members_behind() {
            if !self.is_open[partition] {
                self.catch_ups
                    .begin(partition, &mut self.partitions, &mut self.log);
            }
        }
        let with_earlier_write: Vec<usize> = self.partitions.with_earlier_write().collect();
        for partition in with_earlier_write {
            self.begin_write_change(partition, budget);
        }

        self.open.sort_by_key(|handoff| handoff.partition);
        self.failing.forget_recovered(&self.open);
        self.partitions.table.clone()
    }

    fn begin_move(&mut self, index: usize, to: &[MemberId]) {
        let partition = self.partitions.get(index);
        self.catch_ups.open.remove(&index);
        if same_roles(&partition.row, to) {
            return self.partitions.set_row(index, to);
        }
        let newcomers = partition.newcomers_in_move(to);
        self.begin_handoff(self.rules.begin(&partition, to, &newcomers), &partition);
    }

    /// One that needs a copy counts as a move.
    fn begin_write_change(&mut self, index: usize, budget: &mut MoveBudget) {
        let partition = self.partitions.get(index);
        let row = &partition.row;
        let write = self.rules.spec.write;
        let newcomers = partition.newcomers_in_write_change(write);

        let is_unsettled =
            |&member: &MemberId| partition.is_behind(member) || self.rules.members.is_gone(member);
        let has_room = !budget.repairs_only && budget.moves.has_room(index);
        let may_begin = !self.is_locked(index)
            && !row.iter().any(is_unsettled)
            && (newcomers.is_empty() || has_room)
            && self.can_begin(&partition, row, &newcomers);
        if !may_begin {
            return;
        }

        let handoff = Handoff {
            write: Some(write),
            ..self.rules.begin(&partition, row, &newcomers)
        };
        if !newcomers.is_empty() {
            budget.charge_handoff(&handoff, row, self.rules.members, Charge::WhileOpen);
        }
        self.begin_handoff(handoff, &partition);
    }

    /// It switches at once if nobody has anything to copy, or anyone to copy from.
    fn begin_handoff(&mut self, mut handoff: Handoff, partition: &Partition) {
        self.log.record_change(partition.index);
        let outcome = if handoff.newcomers.is_empty() {
            Outcome::Switches
        } else {
            let sources = sources::for_handoff(partition, &handoff.to, self.rules.members);
            self.rules.advance(&mut handoff, sources)
        };
        self.apply(handoff, outcome);
    }

    /// When time alone will next let something advance.
    pub fn next_step_at(&self) -> Option<Millis> {
        let rules = self.rules;
        let mut open = self.open.iter().chain(self.catch_ups.open.values());
        let deadlines = open.clone().filter_map(|handoff| rules.deadline(handoff));

        // Offline there is no guard to wait for, so a new hand-off can start its copy at once.
        let is_offline = rules.spec.progress.confirmed.is_none();
        let can_start_copy =
            is_offline && open.any(|handoff| handoff.began_in_version == rules.version);
        let at_once = (self.needs_another_step || can_start_copy).then_some(rules.now);

        let retry = self.failing.next_change_at();
        deadlines.chain(at_once).chain(retry).min()
    }

    /// Catch-ups are included.
    pub fn open_count(&self) -> usize {
        self.open.len() + self.catch_ups.open.len()
    }

    pub fn cancelled(&self) -> &[usize] {
        &self.cancelled
    }

    pub fn write_changes_left(&self) -> usize {
        self.partitions.with_earlier_write().count()
    }

    /// What to store. `ids` has each member's id in the stored layout.
    pub fn into_stored(self, ids: &[MemberId]) -> Handoffs {
        let mut stored = Handoffs {
            open: self.open.iter().map(|one| one.renumbered(ids)).collect(),
            key_sources: self.rules.spec.key_sources.clone(),
            ..Handoffs::default()
        };
        self.partitions.store(&mut stored, ids);
        self.catch_ups.store(&mut stored, ids);
        self.failing.store(&mut stored);
        self.log.store(&mut stored);
        stored
    }
}
