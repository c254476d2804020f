//! `restore`: replaces a ring's live table with a backup.
//!
//! It reads what is `live`, makes a `decision` from that and the backup, prints a `preview`, and
//! then has `write` store the table. The operator adopts it, as it does any later version.

mod decision;
mod diff;
mod live;
mod preview;
mod write;

#[cfg(test)]
mod tests;

use super::error::{Error, failed};
use super::input::{self, backup};
use super::ring_source;
use super::runtime::block_on;
use crate::cluster::ClusterOptions;
use crate::ring::Layout;
use std::io::{self, BufRead, Read, Write};
use std::path::PathBuf;

/// How often to try while the operator keeps publishing new versions.
const MAX_WRITE_ATTEMPTS: usize = 5;
const MAX_ANSWER_BYTES: u64 = 256;

#[derive(clap::Args)]
pub struct Options {
    /// The Ring whose table is to be replaced
    #[arg(value_name = "ring/NAME")]
    ring: PathBuf,
    /// The backup: a ring file, manifests of the ConfigMaps, a folder, or - for standard input
    file: PathBuf,
    /// Do not ask before writing
    #[arg(short, long)]
    yes: bool,
    #[command(flatten)]
    access: ClusterOptions,
}

pub fn run(options: &Options, out: &mut dyn Write) -> Result<(), Error> {
    let Some(name) = ring_source::ring_name(&options.ring) else {
        let given = options.ring.display();
        return Err(failed(format!("{given} names no Ring; write ring/NAME")));
    };
    if input::is_stdin(&options.file) && !options.yes {
        return Err(failed(
            "standard input holds the backup, so it cannot answer a question; add --yes",
        ));
    }
    let backup = backup::read(&options.file, name)?;

    let found = block_on(async {
        let cluster = ring_source::connect(&options.access).await?;
        live::read(&cluster, name).await
    })?;
    let previewed = decision::decide(&backup, &found.ring);
    // A closed pipe would otherwise count as success, though nothing has been restored.
    preview::print(out, &found, &backup, &previewed)
        .and_then(|()| out.flush())
        .map_err(|error| failed(format!("cannot write the output: {error}")))?;

    if !options.yes && !is_confirmed() {
        return Err(failed("the answer was not yes, so nothing was changed"));
    }
    let restored = block_on(restore(&options.access, &backup, &previewed.id))?;
    preview::print_result(out, &restored)?;
    Ok(())
}

fn is_confirmed() -> bool {
    let _ = write!(io::stderr(), "Restore this backup? [y/N] ");
    let mut answer = String::new();
    let mut input = io::stdin().lock().take(MAX_ANSWER_BYTES);
    let was_read = input.read_line(&mut answer).is_ok();
    was_read && matches!(answer.trim().to_lowercase().as_str(), "y" | "yes")
}

/// Decides anew for each attempt, because the ring may have moved on while the question was open.
async fn restore(
    access: &ClusterOptions,
    backup: &Layout,
    previewed_id: &str,
) -> Result<Layout, Error> {
    let cluster = ring_source::connect(access).await?;
    for _ in 0..MAX_WRITE_ATTEMPTS {
        let found = live::read(&cluster, &backup.name).await?;
        let restored = decision::decide(backup, &found.ring);
        if restored.id != previewed_id {
            return Err(failed(
                "the ring got a new id after the preview, so nothing was changed; run this again",
            ));
        }

        match write::table(&cluster, found, &restored).await {
            Ok(()) => return Ok(restored),
            Err(write::Error::Conflict(_)) => {}
            Err(error) => return Err(failed(error)),
        }
    }
    Err(failed(format!(
        "the live table changed during each of {MAX_WRITE_ATTEMPTS} attempts, so it was not \
         replaced; set the Ring's rebalance.paused, and run this again"
    )))
}
