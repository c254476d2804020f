//! `show`: a ring's members, load, owners and hand-offs.

pub mod load;
mod owners;

use super::error::Error;
use super::output::{self, Format, printable};
use super::ring_source;
use crate::cluster::ClusterOptions;
use crate::ring::MemberId;
use crate::ring::view::{self, HandoffView, LoadView, MemberView, Summary};
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;

const MEMBER_COLUMNS: &str = "MEMBER\tDOMAIN\tWEIGHT\tSTATE\tADDRESS\tHOLDS\tDUE\tLEADS";

#[derive(clap::Args)]
pub struct Options {
    /// A ring file, a folder where both ConfigMaps are mounted, or ring/NAME
    source: PathBuf,
    /// The output's format
    #[arg(short, long, default_value = "table", value_name = "FORMAT")]
    output: Format,
    #[command(flatten)]
    access: ClusterOptions,
}

/// What `-o json` prints.
#[derive(serde::Serialize)]
struct SummaryWithTable<'a> {
    #[serde(flatten)]
    summary: Summary<'a>,
    table: Vec<&'a [MemberId]>,
}

pub fn run(options: &Options, out: &mut dyn Write) -> Result<(), Error> {
    let ring = ring_source::open(&options.source, &options.access)?;
    let summary = view::summary(&ring);
    match options.output {
        Format::Table => print_summary(out, &summary)?,
        Format::Json => {
            let table = ring.layout.table.rows().collect();
            output::json(out, &SummaryWithTable { summary, table })?;
        }
    }
    Ok(())
}

fn print_summary(out: &mut dyn Write, summary: &Summary<'_>) -> io::Result<()> {
    let Summary {
        version,
        partitions,
        replicas,
        ..
    } = summary;
    let name = printable(summary.name);
    let frozen = if summary.frozen {
        "; frozen, as many members are down"
    } else {
        ""
    };
    writeln!(
        out,
        "Ring {name}, version {version}: {partitions} partitions x {replicas} replicas{frozen}\n"
    )?;

    print_members(out, summary)?;
    if let Some(load) = &summary.load {
        print_load(out, load)?;
    }
    if summary.exclusive {
        owners::print(out, summary.owners.as_ref())?;
    }

    if !summary.may_lack_writes.is_empty() {
        let at_risk: Vec<String> = summary.may_lack_writes.iter().map(u32::to_string).collect();
        writeln!(
            out,
            "\nThese partitions may lack writes: {}",
            at_risk.join(", ")
        )?;
    }
    print_handoffs(out, &summary.handoffs)
}

fn print_members(out: &mut dyn Write, summary: &Summary<'_>) -> io::Result<()> {
    let members = summary.members.iter();
    if summary.load.is_none() {
        return output::table(out, MEMBER_COLUMNS, members.map(member_row));
    }
    let header = MEMBER_COLUMNS.to_owned() + load::COLUMN;
    let rows = members.map(|member| member_row(member) + &load::cell(member.load));
    output::table(out, &header, rows)
}

fn print_load(out: &mut dyn Write, view: &LoadView<'_>) -> io::Result<()> {
    match view.busiest.map(load::describe_member_load) {
        Some(busiest) => writeln!(out, "\nThe busiest member is {busiest}.")?,
        None => writeln!(
            out,
            "\nThe load is not known. The Ring's LoadLevel condition says why."
        )?,
    }
    load::print_partitions(out, view)
}

fn member_row(member: &MemberView<'_>) -> String {
    let MemberView {
        weight,
        replicas,
        due,
        primaries,
        ..
    } = member;
    let name = printable(member.name);
    let domain = output::domain(member.domain);
    let state = if member.leaving {
        "Leaving"
    } else if member.up {
        "Up"
    } else {
        "Down"
    };
    let address = match member.address {
        Some(address) => address.to_string(),
        None => "-".to_owned(),
    };
    format!("{name}\t{domain}\t{weight}\t{state}\t{address}\t{replicas}\t{due:.1}\t{primaries}")
}

/// Prints the open hand-offs, with one line for all that have the same members and stage.
pub fn print_handoffs(out: &mut dyn Write, open: &[HandoffView<'_>]) -> io::Result<()> {
    if open.is_empty() {
        return Ok(());
    }

    let mut counts = BTreeMap::<_, usize>::new();
    for handoff in open {
        let group = (&handoff.incoming, &handoff.from, handoff.stage);
        *counts.entry(group).or_default() += 1;
    }

    let rows = counts.into_iter().map(|((incoming, from, stage), count)| {
        format!(
            "{}\t{}\t{stage:?}\t{count}",
            name_list(incoming),
            name_list(from)
        )
    });
    writeln!(out)?;
    output::table(out, "HAND-OFF TO\tFROM\tSTAGE\tPARTITIONS", rows)
}

fn name_list(names: &[&str]) -> String {
    if names.is_empty() {
        return "-".to_owned();
    }
    printable(&names.join(", ")).into_owned()
}
