//! What goes wrong, and what users change.

use super::world::{Flaw, MEMBERS, PARTITIONS, World};
use crate::ownership::inputs::Inputs;
use crate::ownership::tests::sample::{layout, up};
use crate::ring::{MemberId, Millis};
use std::rc::Rc;

impl World {
    pub fn inject_faults(&mut self) {
        if self.is_calm() {
            for member in self.edit_inputs().members.iter_mut().flatten() {
                member.is_up = true;
            }
            return;
        }
        let until = self.now + self.random.i64(0..40_000);
        match self.random.usize(..40) {
            0..16 => self.disturb_guard(until),
            16..21 => self.replace_pod(until),
            21..25 => self.toggle_readiness(),
            25..30 => self.change_table(),
            30..33 => self.edit_inputs().lease = until % 20_000 + 1_000,
            33..38 => self.disturb_operator(until),
            38 => self.backup = self.api.map.as_ref().map(|map| map.owners.clone()),
            _ => self.lose_record(),
        }
        let wait = self.random.i64(0..8_000);
        self.after(wait, Self::inject_faults);
    }

    fn disturb_guard(&mut self, until: Millis) {
        let index = self.random.usize(..self.guards.len());
        let guard = &mut self.guards[index];
        match self.random.usize(..5) {
            0 => guard.cut_from_api_until = until,
            1 => guard.cut_from_operators_until = until,
            2 => (guard.cut_from_api_until, guard.cut_from_operators_until) = (until, until),
            3 => guard.restart(),
            _ => {
                guard.paused_until = until;
                if self.flaw == Flaw::ClockStopsWithProcess {
                    guard.clock.offset -= until - self.now;
                }
                // The worst moment for a pause is in the middle of a read.
                self.begin_read(index);
            }
        }
    }

    /// The old pod runs on for a while, as one that was force-deleted may.
    fn replace_pod(&mut self, until: Millis) {
        let member = self.random.usize(..MEMBERS);
        let name = self.inputs.layout.members[member].name.clone();
        for guard in &mut self.guards {
            if guard.holder.instance().starts_with(&name) {
                guard.ends_at = guard.ends_at.min(until);
            }
        }
        let instance = format!("{name}{}", self.guards.len());
        self.edit_inputs().members[member] = up(&instance);
        self.start_guard(&instance, self.now);
    }

    fn toggle_readiness(&mut self) {
        let index = self.random.usize(..MEMBERS);
        if let Some(member) = &mut self.edit_inputs().members[index] {
            member.is_up = !member.is_up;
        }
    }

    /// As a move does, or a restore, which may even bring another count of partitions.
    fn change_table(&mut self) {
        let partitions = PARTITIONS * self.random.usize(1..=2);
        let replicas = self.random.usize(1..=2);
        let random_row = |_| {
            let mut row: Vec<MemberId> = (0..MEMBERS as MemberId).collect();
            self.random.shuffle(&mut row);
            row.truncate(replicas);
            row
        };
        let rows: Vec<_> = (0..partitions).map(random_row).collect();
        self.edit_inputs().layout = layout(MEMBERS, &rows);
    }

    fn disturb_operator(&mut self, until: Millis) {
        let leader = self
            .operators
            .iter()
            .position(|it| it.ends_at == Millis::MAX);
        let leader = &mut self.operators[leader.expect("one always leads")];
        match self.random.usize(..3) {
            0 => leader.paused_until = until,
            // The old leader may not know for a while that it is one no more.
            1 => {
                leader.ends_at = if self.random.bool() { self.now } else { until };
                self.start_operator(Millis::MAX);
            }
            _ => self.start_operator(until),
        }
    }

    /// The Ring is deleted and made again, or a backup is put in or over its record.
    fn lose_record(&mut self) {
        if self.backup.is_none() || self.random.bool() {
            self.api.map = None;
        }
        if let Some(backup) = self.backup.clone() {
            let is_noticed = self.flaw != Flaw::RestoredRecordCounts;
            self.api.put(backup, is_noticed);
        }
        self.notify_guards();
    }

    fn edit_inputs(&mut self) -> &mut Inputs {
        Rc::make_mut(&mut self.inputs)
    }
}
