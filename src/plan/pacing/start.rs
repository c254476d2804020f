//! Finds the table that a step starts from: the stored one, renumbered, and split or merged.

use super::budget::History;
use super::resize;
use crate::plan::model::member_index::MemberIndex;
use crate::plan::model::spec::Spec;
use crate::ring::{Layout, Table};

pub struct Start {
    pub kind: StartKind,
    /// In the ids of the `MemberIndex`, with room for the spec's replicas.
    pub table: Table,
    /// In this table's partitions.
    pub history: History,
}

#[derive(Clone, Copy, PartialEq)]
pub enum StartKind {
    /// Nothing has been placed yet, so the step goes straight to the target.
    Empty,
    /// The table has just been split or merged, which is a step of its own.
    Resized,
    /// The stored table, from which the step is paced.
    Stored,
}

impl Start {
    pub fn new(
        previous: &Layout,
        members: &MemberIndex,
        spec: &Spec,
        wanted_partitions: usize,
    ) -> Self {
        let stored = stored_table(previous, members, spec);
        let mut history = History {
            steps: Vec::new(),
            forgotten_until: previous.forgotten_until,
        };
        if stored.rows().all(|row| row.is_empty()) {
            return Self {
                kind: StartKind::Empty,
                table: Table::new(wanted_partitions, spec.replicas),
                history,
            };
        }

        history.steps.clone_from(&previous.history);
        let table = resize::toward(stored, &mut history.steps, wanted_partitions, spec.replicas);
        let kind = if table.partitions() == previous.table.partitions() {
            StartKind::Stored
        } else {
            StartKind::Resized
        };
        Self {
            kind,
            table,
            history,
        }
    }
}

/// The previous table in this plan's ids, with room for the row of every open hand-off.
fn stored_table(previous: &Layout, members: &MemberIndex, spec: &Spec) -> Table {
    let open = previous.open_handoffs();
    let widest = open.iter().map(|handoff| handoff.to.len()).max();
    let renumbered = previous.table.renumbered(members.previous_ids());
    let mut table = renumbered.with_width(widest.unwrap_or(0));

    // Once `handoff` is taken out of the spec, those that are open switch without waiting.
    if spec.handoff.is_none() {
        for handoff in open {
            let handoff = handoff.renumbered(members.previous_ids());
            table.set_row(handoff.partition, &handoff.to);
        }
    }
    table
}
