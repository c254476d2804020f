//! One planned step, with all that the two output formats show of it.

use super::notes::Notes;
use crate::plan::Report;
use crate::ring::view::{self, HandoffView};
use crate::ring::{Millis, Ring};

pub struct Step {
    pub from_version: u64,
    /// The ring after the step.
    pub ring: Ring,
    pub report: Report,
    pub notes: Notes,
    pub time: Millis,
}

impl Step {
    pub fn open_handoffs(&self) -> Vec<HandoffView<'_>> {
        let layout = &self.ring.layout;
        let open = layout.handoffs_and_catch_ups();
        open.map(|handoff| view::handoff(layout, handoff)).collect()
    }
}
