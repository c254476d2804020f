//! Says what a restore would change, and afterward what it did.

use super::diff::{self, RowChange};
use super::live::Found;
use crate::api::describe;
use crate::cli::output::{self, printable};
use crate::ring::Layout;
use std::io::{self, Write};

const MAX_NAMES_SHOWN: usize = 10;

pub fn print(
    out: &mut dyn Write,
    found: &Found,
    backup: &Layout,
    restored: &Layout,
) -> io::Result<()> {
    let name = printable(&restored.name);
    writeln!(out, "Ring {name} in namespace {}\n", found.namespace)?;
    let rows = [
        live_row(found),
        table_row("backup", backup),
        table_row("restored", restored),
    ];
    let header = "TABLE\tID\tVERSION\tPARTITIONS\tREPLICAS\tMEMBERS";
    output::table(out, header, rows.into_iter())?;
    writeln!(out)?;

    if found.ring.resource.is_none() {
        writeln!(
            out,
            "The Ring does not exist yet. The operator adopts this table when you create it."
        )?;
    }
    match found.ring.current_table() {
        Some(current) => print_changes(out, current, restored)?,
        None => {
            let why = match &found.table_problem {
                Some(problem) => printable(problem),
                None => "the stored one may not be the latest".into(),
            };
            writeln!(out, "There is no live table to compare with: {why}.")?;
        }
    }
    print_risks(out, restored)
}

fn live_row(found: &Found) -> String {
    if let Some(current) = found.ring.current_table() {
        return table_row("live", current);
    }
    let id = printable(found.ring.id().unwrap_or("-"));
    match found.ring.status_version() {
        Some(version) => format!("live\t{id}\t{version}\t-\t-\t-"),
        None => format!("live\t{id}\t-\t-\t-\t-"),
    }
}

fn table_row(label: &str, layout: &Layout) -> String {
    let Layout {
        version, replicas, ..
    } = layout;
    let id = printable(&layout.id);
    let partitions = layout.table.partitions();
    let members = layout.members.len();
    format!("{label}\t{id}\t{version}\t{partitions}\t{replicas}\t{members}")
}

fn print_changes(out: &mut dyn Write, current: &Layout, restored: &Layout) -> io::Result<()> {
    let partitions = restored.table.partitions();
    let old_partitions = current.table.partitions();
    if partitions != old_partitions {
        writeln!(
            out,
            "The number of partitions changes from {old_partitions} to {partitions}."
        )?;
    }

    let changes = diff::row_changes(current, restored);
    let count = |kind| changes.iter().filter(|&&change| change == kind).count();
    writeln!(
        out,
        "{} of {partitions} partitions get other members, and {} more get another primary.",
        count(RowChange::Members),
        count(RowChange::OnlyPrimary)
    )?;

    print_names(out, "come", &diff::members_only_in(restored, current))?;
    print_names(out, "go", &diff::members_only_in(current, restored))?;

    let open = current.handoffs_and_catch_ups().count();
    if open > 0 {
        writeln!(out, "{open} open hand-offs are cancelled.")?;
    }
    Ok(())
}

fn print_names(out: &mut dyn Write, verb: &str, names: &[&str]) -> io::Result<()> {
    if names.is_empty() {
        return Ok(());
    }
    let list = describe::first_names(names.iter().copied(), MAX_NAMES_SHOWN);
    writeln!(out, "Members that {verb}: {}", printable(&list))
}

fn print_risks(out: &mut dyn Write, restored: &Layout) -> io::Result<()> {
    let at_risk = restored.partitions_at_risk().len();
    if at_risk > 0 {
        writeln!(
            out,
            "{at_risk} partitions may lack writes, because a restore copies no data.\n\
             The Ring will report DataMayBeMissing, and no member drops them until you accept that."
        )?;
    }
    Ok(())
}

pub fn print_result(out: &mut dyn Write, restored: &Layout) -> io::Result<()> {
    let name = printable(&restored.name);
    write!(out, "ring/{name} restored as version {}", restored.version)?;
    match restored.partitions_at_risk().len() {
        0 => writeln!(out),
        at_risk => writeln!(out, "; {at_risk} partitions may lack writes"),
    }
}
