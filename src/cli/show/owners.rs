//! A ring's owners and epochs as text.

use crate::api::describe;
use crate::cli::output::{self, printable};
use crate::ring::view::{GrantView, OwnersView};
use std::io::{self, Write};

const MAX_PARTITIONS_SHOWN: usize = 8;

/// `None` for a ring with `exclusive` whose record could not be had.
pub fn print(out: &mut dyn Write, owners: Option<&OwnersView<'_>>) -> io::Result<()> {
    let Some(owners) = owners else {
        let why = "a file does not hold them, and a new Ring has none yet";
        return writeln!(out, "\nThe owners are not known: {why}.");
    };
    if !owners.grants.is_empty() {
        let rows = owners.grants.iter().map(grant_row);
        writeln!(out)?;
        output::table(out, "OWNER\tEPOCH\tOWNS\tPARTITIONS", rows)?;
    }
    if let Some(since) = owners.unowned_since {
        let (count, since) = (owners.unowned.len(), describe::time(since));
        let partitions = list(&owners.unowned);
        writeln!(
            out,
            "\nPartitions with no owner: {count}, since {since} for the first ({partitions})"
        )?;
    }
    if !owners.in_force {
        let advice = "The Ring's Exclusive condition says why";
        writeln!(out, "\nA single owner is not promised yet. {advice}.")?;
    }
    Ok(())
}

fn grant_row(grant: &GrantView<'_>) -> String {
    let member = printable(grant.member);
    let (epoch, count) = (grant.epoch, grant.partitions.len());
    format!("{member}\t{epoch}\t{count}\t{}", list(&grant.partitions))
}

fn list(partitions: &[usize]) -> String {
    let numbers: Vec<String> = partitions.iter().map(usize::to_string).collect();
    describe::first_names(numbers.iter().map(String::as_str), MAX_PARTITIONS_SHOWN)
}
