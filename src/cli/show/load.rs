//! A ring's load as text. `plan` prints it too.

use crate::cli::output::{self, printable};
use crate::ring::view::{HotPartitionView, LoadView, MemberLoad};
use std::io::{self, Write};

const MAX_PARTITIONS_SHOWN: usize = 20;

/// The last column of a table of members, which only a ring with `load` has.
pub const COLUMN: &str = "\tLOAD";

pub fn cell(load: Option<f64>) -> String {
    match load {
        Some(load) => format!("\t{load:.2}"),
        None => "\t-".to_owned(),
    }
}

pub fn describe_member_load(MemberLoad { member, load }: MemberLoad<'_>) -> String {
    let member = printable(member);
    format!("{member}, at {load:.2} times its share of the requests")
}

/// Prints the hot partitions and the widened ones, if there are any.
pub fn print_partitions(out: &mut dyn Write, load: &LoadView<'_>) -> io::Result<()> {
    if !load.hot.is_empty() {
        let shown = load.hot.iter().take(MAX_PARTITIONS_SHOWN);
        let rows = shown.map(hot_row);
        writeln!(out)?;
        output::table(out, "HOT PARTITION\tREADS\tWRITES\tMEMBERS", rows)?;
        print_how_many_more(out, load.hot.len())?;
    }
    if !load.widened.is_empty() {
        let shown = load.widened.iter().take(MAX_PARTITIONS_SHOWN);
        let shown: Vec<String> = shown.map(usize::to_string).collect();
        writeln!(out, "\nThese partitions are widened: {}", shown.join(", "))?;
        print_how_many_more(out, load.widened.len())?;
    }
    Ok(())
}

fn hot_row(hot: &HotPartitionView<'_>) -> String {
    let HotPartitionView {
        partition,
        reads,
        writes,
        members,
    } = hot;
    let members = members.join(", ");
    let members = printable(&members);
    format!("{partition}\t{reads:.2}\t{writes:.2}\t{members}")
}

fn print_how_many_more(out: &mut dyn Write, total: usize) -> io::Result<()> {
    let hidden = total.saturating_sub(MAX_PARTITIONS_SHOWN);
    if hidden > 0 {
        writeln!(out, "and {hidden} more; -o json lists all")?;
    }
    Ok(())
}
