//! Pacing: takes one step from the stored table toward the target, as far as the limits allow.
//!
//! A step has two halves, because the target is worked out between them. `PendingStep::new` finds
//! the table to start from, works out the budget, and advances the open hand-offs. `take_toward`
//! then runs the pacer, checks its result, and begins the hand-offs that its moves need.

pub mod budget;
pub mod check;
pub mod handoffs;
mod next_move;
mod pacer;
mod resize;
pub mod row_diff;
mod start;

use super::model::error::Error;
use super::model::finding::Finding;
use super::model::member_index::MemberIndex;
use super::model::spec::Spec;
use super::model::traffic::Traffic;
use crate::ring::{Layout, Millis, Table};
use budget::MoveBudget;
use handoffs::HandoffTracker;
use pacer::Pacer;
use start::{Start, StartKind};

/// A step that is waiting for its target.
pub struct PendingStep<'a> {
    members: &'a MemberIndex,
    spec: &'a Spec,
    kind: StartKind,
    before: Table,
    budget: MoveBudget,
    handoffs: Option<HandoffTracker<'a>>,
    /// How many partitions will merge into each one. It is 1 unless the table is being divided.
    siblings: usize,
}

/// A step that has been taken.
pub struct PacedStep<'a> {
    /// The table that it started from, after any split or merge.
    pub before: Table,
    pub table: Table,
    pub budget: MoveBudget,
    pub handoffs: Option<HandoffTracker<'a>>,
    /// How far a merge has got, while the table is being divided.
    pub merging: Option<Finding>,
    was_resize: bool,
}

impl<'a> PendingStep<'a> {
    pub fn new(
        previous: &Layout,
        members: &'a MemberIndex,
        spec: &'a Spec,
        wanted_partitions: usize,
        now: Millis,
    ) -> Self {
        let start = Start::new(previous, members, spec, wanted_partitions);
        let partitions = start.table.partitions();
        let mut budget = MoveBudget::new(start.history, members, spec, partitions, now);
        let handoffs = spec.handoff.as_ref().map(|handoff_spec| {
            HandoffTracker::new(previous, &start.table, members, handoff_spec, &mut budget)
        });
        Self {
            members,
            spec,
            kind: start.kind,
            before: start.table,
            budget,
            handoffs,
            siblings: partitions / wanted_partitions,
        }
    }

    /// The table to plan from. Each open hand-off is in it as if it had switched.
    pub fn current_table(&self) -> &Table {
        current_table(&self.before, self.handoffs.as_ref())
    }

    /// With `traffic`, the hottest rows change first.
    pub fn take_toward(
        mut self,
        target: &Table,
        traffic: Option<&Traffic>,
    ) -> Result<PacedStep<'a>, Error> {
        // Tables of one width compare several times faster.
        self.before = self.before.with_width(target.width());
        let table = match self.kind {
            StartKind::Empty => target.clone(),
            StartKind::Resized => self.before.clone(),
            StartKind::Stored => self.pace(target, traffic)?,
        };
        let merging = (self.siblings > 1).then(|| resize::merge_progress(&table, self.siblings));
        Ok(PacedStep {
            before: self.before,
            table,
            budget: self.budget,
            handoffs: self.handoffs,
            merging,
            was_resize: self.kind == StartKind::Resized,
        })
    }

    fn pace(&mut self, target: &Table, traffic: Option<&Traffic>) -> Result<Table, Error> {
        let handoffs = self.handoffs.as_ref();
        let current = current_table(&self.before, handoffs);
        let pacer = Pacer {
            current,
            target,
            table: current.clone().with_width(target.width()),
            members: self.members,
            budget: &mut self.budget,
            handoffs,
            siblings: self.siblings,
            replicas: self.spec.replicas,
            rolling: self.spec.rolling,
            traffic,
        };
        let table = pacer.run();
        check::step(current, &table, &self.budget, self.members)?;

        Ok(match &mut self.handoffs {
            Some(handoffs) => handoffs.begin(&table, &mut self.budget),
            None => table,
        })
    }
}

impl PacedStep<'_> {
    /// The table as it will be when each open hand-off has switched.
    pub fn projected_table(&self) -> &Table {
        current_table(&self.table, self.handoffs.as_ref())
    }

    /// When a resize or a hand-off can next get further, whatever the budget.
    pub fn next_progress_at(&self) -> Option<Millis> {
        let can_merge = matches!(self.merging, Some(Finding::Merging { apart: 0, .. }));
        let for_resize = (self.was_resize || can_merge).then_some(self.budget.now);
        let for_handoffs = self
            .handoffs
            .as_ref()
            .and_then(HandoffTracker::next_step_at);
        for_handoffs.into_iter().chain(for_resize).min()
    }
}

fn current_table<'a>(before: &'a Table, handoffs: Option<&'a HandoffTracker<'_>>) -> &'a Table {
    handoffs.map_or(before, HandoffTracker::projected_table)
}
