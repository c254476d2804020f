//! Tracks a ring's hand-offs through one step.
//!
//! The pacer sees each open hand-off as done, and may not touch its partition. Afterward, those of
//! its changes that need a copy are taken back out of the table, and become new hand-offs.
//!
//! A hand-off counts against the limits while it is open, and for an interval after it closes. So
//! the limits hold both for when moves begin and for when they switch, however long copies take.

use super::budget::{Charge, MoveBudget};
use super::handoff_rules::{HandoffRules, Outcome};
use crate::plan::model::member_index::MemberIndex;
use crate::plan::model::spec::HandoffSpec;
use crate::ring::handoff::{Handoff, Handoffs, Loss, LossCause};
use crate::ring::table::same_roles;
use crate::ring::{Layout, MemberId, Millis, Row, Table};

pub struct HandoffTracker<'a> {
    rules: HandoffRules<'a>,
    stored: Handoffs,
    /// The table with this step's switches.
    switched: Table,
    /// The table as it will be when all that is open has switched too.
    projected: Table,
    /// By partition: its hand-off is open, or closed in this step. A version changes it only once.
    is_locked: Vec<bool>,
    /// The partitions that switched in this step with writes possibly missing.
    losses: Vec<u32>,
    closed_any: bool,
}

impl<'a> HandoffTracker<'a> {
    /// Cancels, advances or switches each hand-off that is open in `previous`.
    pub fn advance(
        previous: &Layout,
        table: &Table,
        members: &'a MemberIndex,
        spec: &'a HandoffSpec,
        budget: &mut MoveBudget,
    ) -> Self {
        let mut stored = previous.handoffs.clone().unwrap_or_default();
        stored.changes.resize(table.partitions(), [0; 2]);
        stored
            .losses
            .retain(|loss| loss.version > spec.progress.accepted_loss);
        let open = std::mem::take(&mut stored.open);

        let mut tracker = Self {
            rules: HandoffRules {
                spec,
                members,
                version: previous.version + 1,
                now: budget.now,
            },
            stored,
            switched: table.clone(),
            projected: table.clone(),
            is_locked: vec![false; table.partitions()],
            losses: Vec::new(),
            closed_any: false,
        };
        for handoff in &open {
            tracker.resume(handoff.renumbered(members.previous_ids()), budget);
        }
        tracker
    }

    fn resume(&mut self, mut handoff: Handoff, budget: &mut MoveBudget) {
        let partition = handoff.partition;
        let row = Row::from(self.switched.row(partition));
        self.is_locked[partition] = true;

        let members = self.rules.members;
        let outcome = self.rules.resume(&mut handoff, &row);
        if outcome == Outcome::StaysOpen {
            budget.charge_handoff(partition, &row, &handoff.to, members, Charge::WhileOpen);
            self.projected.set_row(partition, &handoff.to);
            self.stored.open.push(handoff);
            return;
        }

        budget.charge_handoff(partition, &row, &handoff.to, members, Charge::OnClose);
        self.mark_changed(partition);
        self.closed_any = true;
        if outcome == Outcome::Switches {
            self.switched.set_row(partition, &handoff.to);
            self.projected.set_row(partition, &handoff.to);
            if handoff.may_lack_writes {
                self.losses.push(partition as u32);
            }
        }
    }

    pub fn projected_table(&self) -> &Table {
        &self.projected
    }

    /// Whether the pacer may change a partition's row into `to`.
    pub fn allows(&self, partition: usize, to: &[MemberId]) -> bool {
        !self.is_locked[partition] && self.rules.can_begin(self.projected.row(partition), to)
    }

    /// Begins a hand-off for each change in `paced` that needs a copy. Every row with an open
    /// hand-off is put back as it is before its switch.
    pub fn begin(&mut self, paced: &mut Table, budget: &mut MoveBudget) {
        let mut has_begun = vec![false; paced.partitions()];
        for (partition, has_begun) in has_begun.iter_mut().enumerate() {
            if !self.is_locked[partition] {
                *has_begun = self.begin_if_needed(partition, paced.row(partition));
            }
            if self.is_locked[partition] || *has_begun {
                paced.set_row(partition, self.switched.row(partition));
            }
        }
        budget.defer(&has_begun);
        self.stored.open.sort_by_key(|handoff| handoff.partition);
    }

    /// Returns whether the change to `to` has to wait for a hand-off.
    fn begin_if_needed(&mut self, partition: usize, to: &[MemberId]) -> bool {
        if same_roles(self.switched.row(partition), to) {
            return false;
        }
        self.mark_changed(partition);

        let row = self.switched.row(partition);
        let Some(mut handoff) = self.rules.begin(partition, row, to) else {
            return false;
        };
        // A new hand-off switches at once only if there is nobody to copy from.
        if self.rules.advance(&mut handoff, row) == Outcome::Switches {
            self.losses.push(partition as u32);
            return false;
        }
        self.stored.open.push(handoff);
        true
    }

    /// When time alone will next let something advance.
    pub fn next_step_at(&self) -> Option<Millis> {
        let HandoffRules {
            spec, version, now, ..
        } = self.rules;
        let open = &self.stored.open;
        let copy_deadline = |handoff: &Handoff| Some(handoff.copy?.at + spec.after?);

        // Offline there is no guard to wait for, so a new hand-off can start its copy at once.
        let is_offline = spec.progress.confirmed.is_none();
        let can_start_copy = is_offline
            && open
                .iter()
                .any(|handoff| handoff.began_in_version == version);
        let at_once = (self.closed_any || can_start_copy).then_some(now);

        open.iter().filter_map(copy_deadline).chain(at_once).min()
    }

    pub fn open_count(&self) -> usize {
        self.stored.open.len()
    }

    /// The hand-offs to store. `stored_ids` has each member's id in the stored layout.
    pub fn into_stored(mut self, stored_ids: &[MemberId]) -> Handoffs {
        for handoff in &mut self.stored.open {
            *handoff = handoff.renumbered(stored_ids);
        }
        if !self.losses.is_empty() {
            self.losses.sort_unstable();
            self.stored.losses.push(Loss {
                version: self.rules.version,
                partitions: self.losses,
                cause: LossCause::NoFitSource,
            });
        }
        self.stored
    }

    fn mark_changed(&mut self, partition: usize) {
        let [last_change, _] = self.stored.changes[partition];
        self.stored.changes[partition] = [self.rules.version, last_change];
    }
}
