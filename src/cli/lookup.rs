//! `lookup`: the members that hold some keys.

use super::error::Error;
use super::output::{self, Format, printable};
use super::ring_source;
use crate::cluster::ClusterOptions;
use crate::ring::Ring;
use crate::ring::view::{self, KeyOwner, Lookup};
use percent_encoding::percent_decode;
use std::borrow::Cow;
use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Options {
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
    access: ClusterOptions,
}

pub fn run(options: &Options, out: &mut dyn Write) -> Result<(), Error> {
    let ring = ring_source::open(&options.source, &options.access)?;

    let mut lookups = Vec::new();
    for argument in &options.keys {
        let key: Cow<'_, [u8]> = if options.percent_decode {
            percent_decode(argument.as_bytes()).into()
        } else {
            argument.as_bytes().into()
        };
        lookups.push(view::lookup(&ring, &key));
    }

    match options.output {
        Format::Json => output::json(out, &lookups)?,
        Format::Table => {
            let rows = lookups.iter().map(|lookup| table_row(&ring, lookup));
            let header = match ring.owners {
                Some(_) => "KEY\tPARTITION\tMEMBERS\tOWNER\tEPOCH",
                None => "KEY\tPARTITION\tMEMBERS",
            };
            output::table(out, header, rows)?;
        }
    }
    Ok(())
}

fn table_row(ring: &Ring, lookup: &Lookup<'_>) -> String {
    let key = printable(&lookup.key);
    let members: Vec<String> = lookup
        .members
        .iter()
        .map(|name| member_label(ring, name))
        .collect();
    let mut row = format!("{key}\t{}\t{}", lookup.partition, members.join(", "));

    if let Some(handoff) = &lookup.handoff {
        let incoming = handoff.incoming.join(", ");
        row += &format!("; incoming: {} ({:?})", printable(&incoming), handoff.stage);
    }
    match lookup.ownership {
        Some(KeyOwner {
            owner: Some(owner),
            epoch: Some(epoch),
        }) => row + &format!("\t{}\t{epoch}", printable(owner)),
        Some(_) => row + "\t-\t-",
        None => row,
    }
}

fn member_label(ring: &Ring, name: &str) -> String {
    let is_up = ring.address(name).is_some();
    let suffix = if is_up { "" } else { " (down)" };
    format!("{}{suffix}", printable(name))
}
