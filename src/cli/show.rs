//! `show` and `lookup`.

use super::output::{self, Format, printable};
use super::{Error, source};
use crate::cluster::Access;
use crate::ring::{MemberId, view};
use std::os::unix::ffi::OsStrExt;
use std::{ffi::OsString, io::Write, path::PathBuf};

#[derive(clap::Args)]
pub struct ShowOptions {
    /// A ring file, a folder where both ConfigMaps are mounted, or ring/NAME
    source: PathBuf,
    /// The output's format
    #[arg(short, long, default_value = "table", value_name = "FORMAT")]
    output: Format,
    #[command(flatten)]
    access: Access,
}

#[derive(clap::Args)]
pub struct LookupOptions {
    /// A ring file, a folder where both ConfigMaps are mounted, or ring/NAME
    source: PathBuf,
    /// The keys, as they would stand in a header
    #[arg(required = true, value_name = "KEY")]
    keys: Vec<OsString>,
    /// Percent-decode the keys first. The parts of a joined key have %00 between them
    #[arg(long)]
    percent_decode: bool,
    /// The output's format
    #[arg(short, long, default_value = "table", value_name = "FORMAT")]
    output: Format,
    #[command(flatten)]
    access: Access,
}

#[derive(serde::Serialize)]
struct Whole<'a> {
    #[serde(flatten)]
    summary: view::Summary<'a>,
    table: Vec<&'a [MemberId]>,
}

pub fn show(options: &ShowOptions, out: &mut dyn Write) -> Result<(), Error> {
    let ring = source::open(&options.source, &options.access)?;
    let summary = view::summary(&ring);
    if options.output == Format::Json {
        return Ok(output::json(
            out,
            &Whole {
                summary,
                table: ring.layout.table.rows().collect(),
            },
        )?);
    }
    let view::Summary {
        name,
        version,
        partitions,
        replicas,
        ..
    } = summary;
    let frozen = if summary.frozen {
        "; frozen, as many members are down"
    } else {
        ""
    };
    writeln!(
        out,
        "Ring {}, version {version}: {partitions} partitions x {replicas} replicas{frozen}\n",
        printable(name)
    )?;
    let rows = summary.members.iter().map(|member| {
        let view::MemberView {
            weight,
            replicas,
            due,
            primaries,
            ..
        } = member;
        let (name, domain) = (printable(member.name), output::domain(member.domain));
        let address = member
            .address
            .map_or("-".to_owned(), |address| address.to_string());
        let state = if member.up { "Up" } else { "Down" };
        format!("{name}\t{domain}\t{weight}\t{state}\t{address}\t{replicas}\t{due:.1}\t{primaries}")
    });
    output::table(
        out,
        "MEMBER\tDOMAIN\tWEIGHT\tSTATE\tADDRESS\tHOLDS\tDUE\tLEADS",
        rows,
    )?;
    if !summary.may_lack_writes.is_empty() {
        let partitions = summary
            .may_lack_writes
            .iter()
            .map(u32::to_string)
            .collect::<Vec<_>>()
            .join(", ");
        writeln!(
            out,
            "\nThese partitions moved with no fit source, and may lack writes: {partitions}"
        )?;
    }
    Ok(handoffs(out, &summary.handoffs)?)
}

/// Open hand-offs, one line for all that have the same members and stage.
pub fn handoffs(out: &mut dyn Write, open: &[view::HandoffView<'_>]) -> std::io::Result<()> {
    let mut counts = std::collections::BTreeMap::<_, usize>::new();
    open.iter().for_each(|handoff| {
        *counts
            .entry((&handoff.incoming, &handoff.from, handoff.stage))
            .or_default() += 1
    });
    if counts.is_empty() {
        return Ok(());
    }
    let names = |names: &[&str]| {
        if names.is_empty() {
            "-".to_owned()
        } else {
            printable(&names.join(", ")).into_owned()
        }
    };
    let rows = counts.into_iter().map(|((to, from, stage), count)| {
        format!("{}\t{}\t{stage}\t{count}", names(to), names(from))
    });
    writeln!(out)?;
    output::table(out, "HAND-OFF TO\tFROM\tSTAGE\tPARTITIONS", rows)
}

pub fn lookup(options: &LookupOptions, out: &mut dyn Write) -> Result<(), Error> {
    let ring = source::open(&options.source, &options.access)?;
    let find = |key: &OsString| match options.percent_decode {
        true => view::lookup(
            &ring,
            &percent_encoding::percent_decode(key.as_bytes()).collect::<Vec<u8>>(),
        ),
        false => view::lookup(&ring, key.as_bytes()),
    };
    let found: Vec<view::Lookup<'_>> = options.keys.iter().map(find).collect();
    if options.output == Format::Json {
        return Ok(output::json(out, &found)?);
    }
    let named = |name: &&str| {
        format!(
            "{}{}",
            printable(name),
            if ring.address(name).is_some() {
                ""
            } else {
                " (down)"
            }
        )
    };
    let rows = found.iter().map(|found| {
        let members: Vec<String> = found.members.iter().map(named).collect();
        let incoming = found.handoff.as_ref().map(|open| {
            format!(
                "; incoming: {} ({})",
                printable(&open.incoming.join(", ")),
                open.stage
            )
        });
        format!(
            "{}\t{}\t{}{}",
            printable(&found.key),
            found.partition,
            members.join(", "),
            incoming.unwrap_or_default()
        )
    });
    Ok(output::table(out, "KEY\tPARTITION\tMEMBERS", rows)?)
}
