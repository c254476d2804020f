//! Where the traffic lands before and after a step.

use super::step::Step;
use crate::cli::error::{Error, failed};
use crate::cli::output::printable;
use crate::cli::show;
use crate::plan::{self, Candidate, LoadReport, Spec};
use crate::ring::view;
use crate::ring::{Layout, Millis};
use std::io::{self, Write};

/// The load if the step made only its repairs.
pub fn before_step(
    previous: &Layout,
    candidates: &[Candidate],
    mut spec: Spec,
    now: Millis,
) -> Result<Option<LoadReport>, Error> {
    spec.limits.paused = true;
    let plan = plan::plan(previous, candidates, &spec, now).map_err(failed)?;
    Ok(plan.report.load)
}

/// Prints nothing for a ring without `load`.
pub fn print(out: &mut dyn Write, step: &Step) -> io::Result<()> {
    let Some(load) = view::load(&step.ring) else {
        return Ok(());
    };
    show::load::print_partitions(out, &load)?;
    writeln!(out)?;

    let describe = show::load::describe_member_load;
    if let Some(busiest) = step.busiest_before().map(describe) {
        writeln!(out, "Before this step, the busiest member is {busiest}.")?;
    }
    if let Some(busiest) = step.busiest_after().map(describe) {
        writeln!(out, "After this step, the busiest member is {busiest}.")?;
    }
    match &step.notes.about_load {
        Some(verdict) => {
            let reason = verdict.reason.as_str();
            writeln!(out, "{reason}: {}.", printable(&verdict.message))
        }
        None => writeln!(out, "The load is not known; --counts gives it."),
    }
}
