//! One planned step, with all that the two output formats show of it.

use super::notes::Notes;
use crate::cli::input::account::Account;
use crate::plan::{LoadReport, Report};
use crate::ring::view::{self, HandoffView, MemberLoad};
use crate::ring::{Millis, Ring};

pub struct Step {
    pub from_version: u64,
    /// The ring after the step.
    pub ring: Ring,
    pub report: Report,
    /// With `--counts`.
    pub load_before: Option<LoadReport>,
    pub notes: Notes,
    pub account: Account,
    pub time: Millis,
}

impl Step {
    pub fn busiest_before(&self) -> Option<MemberLoad<'_>> {
        self.load_before.as_ref().map(busiest)
    }

    /// It is the one that the verdict names. The stored figures are rounded, so several may tie.
    pub fn busiest_after(&self) -> Option<MemberLoad<'_>> {
        self.report.load.as_ref().map(busiest)
    }

    pub fn open_handoffs(&self) -> Vec<HandoffView<'_>> {
        let layout = &self.ring.layout;
        let open = layout.handoffs_and_catch_ups();
        open.map(|handoff| view::handoff(layout, handoff)).collect()
    }
}

fn busiest(load: &LoadReport) -> MemberLoad<'_> {
    MemberLoad {
        member: &load.busiest_member,
        load: load.busiest,
    }
}
