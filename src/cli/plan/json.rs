//! A step as `-o json` shows it. These field names are part of the interface.

use super::domains;
use super::step::Step;
use crate::api::conditions::Explanation;
use crate::api::describe;
use crate::cli::output;
use crate::ring::view;
use serde_json::{Value, json};
use std::io::{self, Write};

pub fn print(out: &mut dyn Write, step: &Step) -> io::Result<()> {
    let layout = &step.ring.layout;
    let report = &step.report;

    let mut plan = json!({
        "name": layout.name,
        "fromVersion": step.from_version,
        "version": layout.version,
        "partitions": layout.table.partitions(),
        "replicas": layout.replicas,
        "moves": report.moves,
        "repairs": report.repairs,
        "primaryChanges": report.primary_changes,
        "movesLeft": report.moves_left,
        "primaryChangesLeft": report.primary_changes_left,
        "balanced": report.is_balanced(),
        "nextMoveTime": report.next_step_at.map(describe::due_time),
        "secondsLeft": report.time_left as f64 / 1000.0,
        "members": report.members,
        "domains": domains::totals(&report.members, layout.topology.len()),
        "handoffs": step.open_handoffs(),
        "handoffsCancelled": report.handoffs_cancelled,
        "input": step.account,
        "notes": step.account.notes(&step.notes.about_ring),
    });
    add_load(&mut plan, step);
    output::json(out, &plan)
}

fn explanation(note: &Explanation) -> Value {
    json!({"reason": note.reason.as_str(), "message": note.message})
}

/// Adds nothing for a ring without `load`.
fn add_load(plan: &mut Value, step: &Step) {
    let Some(load) = view::load(&step.ring) else {
        return;
    };
    plan["load"] = json!(load);
    plan["load"]["busiest"] = json!(step.busiest_after());
    plan["load"]["busiestBefore"] = json!(step.busiest_before());
    plan["load"]["verdict"] = json!(step.notes.about_load.as_ref().map(explanation));

    for (index, member) in step.report.members.iter().enumerate() {
        if let Some(load) = view::member_load(&step.ring, &member.name) {
            plan["members"][index]["load"] = json!(load);
        }
    }
}
