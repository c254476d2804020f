//! A step as people read it: the members, the domains, what is left, and notes.

use super::domains::{self, DomainReport};
use super::load;
use super::step::Step;
use crate::cli::output::{self, printable};
use crate::cli::show;
use crate::plan::Finding;
use crate::plan::report::MemberReport;
use crate::ring::{Millis, duration::Duration, view};
use std::io::{self, Write};

const MEMBER_COLUMNS: &str = "MEMBER\tDOMAIN\tWEIGHT\tSTATE\tHOLDS\tDUE\tBY WEIGHT\tLEADS\tMOVES";
const DOMAIN_COLUMNS: &str = "DOMAIN\tMEMBERS\tWEIGHT\tHOLDS\tDUE\tBY WEIGHT\tMOVES";

pub fn print(out: &mut dyn Write, step: &Step) -> io::Result<()> {
    print_heading(out, step)?;
    print_members(out, step)?;
    print_domains(out, step)?;
    show::print_handoffs(out, &step.open_handoffs())?;
    step.account.print_table(out)?;
    load::print(out, step)?;
    print_progress(out, step)?;
    step.account.print_notes(out, &step.notes.about_ring)
}

fn print_heading(out: &mut dyn Write, step: &Step) -> io::Result<()> {
    let layout = &step.ring.layout;
    let change = if step.from_version == layout.version {
        "unchanged".to_owned()
    } else {
        format!("from {}", step.from_version)
    };
    writeln!(
        out,
        "Ring {}, version {} ({change}): {} partitions x {} replicas\n",
        printable(&layout.name),
        layout.version,
        layout.table.partitions(),
        layout.replicas
    )
}

fn print_members(out: &mut dyn Write, step: &Step) -> io::Result<()> {
    let members = step.report.members.iter();
    if step.report.load.is_none() {
        return output::table(out, MEMBER_COLUMNS, members.map(member_row));
    }
    let header = MEMBER_COLUMNS.to_owned() + show::load::COLUMN;
    let rows = members.map(|member| {
        let load = view::member_load(&step.ring, &member.name);
        member_row(member) + &show::load::cell(load)
    });
    output::table(out, &header, rows)
}

fn member_row(member: &MemberReport) -> String {
    let cells = [
        printable(&member.name).into_owned(),
        output::domain(&member.domain),
        member.weight.to_string(),
        format!("{:?}", member.state),
        member.replicas.to_string(),
        format!("{:.1}", member.due),
        format!("{:.1}", member.due_by_weight),
        member.primaries.to_string(),
        format!("+{} -{}", member.gained, member.lost),
    ];
    cells.join("\t")
}

fn print_domains(out: &mut dyn Write, step: &Step) -> io::Result<()> {
    let tiers = step.ring.layout.topology.len();
    let mut totals = domains::totals(&step.report.members, tiers);
    // A domain of the last tier that is one member's alone would only repeat that member's line.
    totals.retain(|total| total.members > 1 || total.domain.len() < tiers);
    if totals.is_empty() {
        return Ok(());
    }
    writeln!(out)?;
    output::table(out, DOMAIN_COLUMNS, totals.iter().map(domain_row))
}

fn domain_row(total: &DomainReport<'_>) -> String {
    let rounded_weight = (total.weight * 1000.0).round() / 1000.0;
    let cells = [
        output::domain(total.domain),
        total.members.to_string(),
        rounded_weight.to_string(),
        total.replicas.to_string(),
        format!("{:.1}", total.due),
        format!("{:.1}", total.due_by_weight),
        format!("+{} -{}", total.gained, total.lost),
    ];
    cells.join("\t")
}

fn print_progress(out: &mut dyn Write, step: &Step) -> io::Result<()> {
    let report = &step.report;
    writeln!(
        out,
        "\nThis step: {} moves ({} of them repairs) and {} changes of primary.",
        report.moves, report.repairs, report.primary_changes
    )?;
    write!(
        out,
        "Left: {} moves and {} changes of primary.",
        report.moves_left, report.primary_changes_left
    )?;

    let is_uneven = |finding: &Finding| matches!(finding, Finding::Uneven { .. });
    if report.is_balanced() && report.findings.iter().any(is_uneven) {
        write!(out, " The table is final, but its shares are uneven.")?;
    } else if report.is_balanced() {
        write!(out, " The ring is balanced.")?;
    } else if let Some(next_step_at) = report.next_step_at {
        write!(
            out,
            " The next step is in {}, and the last in about {}.",
            whole_seconds(next_step_at - step.time),
            whole_seconds(report.time_left)
        )?;
    }
    writeln!(out)
}

/// Rounded up, and never negative.
fn whole_seconds(span: Millis) -> Duration {
    let millis = span.max(0) as u64;
    Duration::from_secs(millis.div_ceil(1000))
}
