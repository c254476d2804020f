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
        return Ok(output::json(out, &Whole { summary, table: ring.layout.table.rows().collect() })?);
    }
    let view::Summary { name, version, partitions, replicas, .. } = summary;
    let frozen = if summary.frozen { "; frozen, as many members are down" } else { "" };
    writeln!(
        out,
        "Ring {}, version {version}: {partitions} partitions x {replicas} replicas{frozen}\n",
        printable(name)
    )?;
    let rows = summary.members.iter().map(|member| {
        let view::MemberView { weight, replicas, due, primaries, .. } = member;
        let (name, domain) = (printable(member.name), output::domain(member.domain));
        let address = member.address.map_or("-".to_owned(), |address| address.to_string());
        let state = if member.up { "Up" } else { "Down" };
        format!("{name}\t{domain}\t{weight}\t{state}\t{address}\t{replicas}\t{due:.1}\t{primaries}")
    });
    Ok(output::table(out, "MEMBER\tDOMAIN\tWEIGHT\tSTATE\tADDRESS\tHOLDS\tDUE\tLEADS", rows)?)
}

pub fn lookup(options: &LookupOptions, out: &mut dyn Write) -> Result<(), Error> {
    let ring = source::open(&options.source, &options.access)?;
    let find = |key: &OsString| match options.percent_decode {
        true => view::lookup(&ring, &percent_encoding::percent_decode(key.as_bytes()).collect::<Vec<u8>>()),
        false => view::lookup(&ring, key.as_bytes()),
    };
    let found: Vec<view::Lookup<'_>> = options.keys.iter().map(find).collect();
    if options.output == Format::Json {
        return Ok(output::json(out, &found)?);
    }
    let named =
        |name: &&str| format!("{}{}", printable(name), if ring.address(name).is_some() { "" } else { " (down)" });
    let rows = found.iter().map(|found| {
        let members: Vec<String> = found.members.iter().map(named).collect();
        format!("{}\t{}\t{}", printable(&found.key), found.partition, members.join(", "))
    });
    Ok(output::table(out, "KEY\tPARTITION\tMEMBERS", rows)?)
}
