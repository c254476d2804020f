//! `wait`: until a pod has been drained.

use super::{Error, failed, source};
use crate::cluster::Access;
use crate::ring::{Ring, duration::Duration};
use std::{io::Write, path::PathBuf, time::Instant};

const LOOK_EVERY: std::time::Duration = std::time::Duration::from_secs(1);

// In the order that clap would show, --drained would take SOURCE for a pod.
#[derive(clap::Args)]
#[command(override_usage = "ringway wait <SOURCE> --drained <POD>... [OPTIONS]")]
pub struct Options {
    /// A ring file, a folder where both ConfigMaps are mounted, or ring/NAME
    source: PathBuf,
    /// The pods that must have weight 0, and neither hold nor gain any partition
    #[arg(long, value_name = "POD", required = true, num_args = 1..)]
    drained: Vec<String>,
    /// When to give up
    #[arg(long, value_name = "DURATION", default_value = "1h")]
    timeout: Duration,
    #[command(flatten)]
    access: Access,
}

/// What keeps a pod from being drained, if anything. A name that the ring lacks may be a typing error.
fn hindrance(ring: &Ring, pod: &str) -> Result<Option<String>, Error> {
    let layout = &ring.layout;
    let member = layout.member(pod).ok_or_else(|| {
        failed(format_args!(
            "{pod} is not a member of the ring {}",
            layout.name
        ))
    })?;
    let held = (0..layout.table.partitions())
        .filter(|&partition| layout.holds_or_gains(pod, partition))
        .count();
    Ok(match held {
        _ if member.weight > 0.0 => Some(format!("{pod} has weight {}, not 0", member.weight)),
        0 => None,
        _ => Some(format!(
            "{pod} still holds or gains {held} of the partitions"
        )),
    })
}

pub fn run(options: &Options, out: &mut dyn Write) -> Result<(), Error> {
    let (began, mut said) = (Instant::now(), String::new());
    let mut ring = source::open(&options.source, &options.access)?;
    loop {
        let left: Result<Vec<_>, _> = options
            .drained
            .iter()
            .filter_map(|pod| hindrance(&ring, pod).transpose())
            .collect();
        let left = left?.join("; ");
        if left.is_empty() {
            let (layout, replicas) = (&ring.layout, ring.layout.replicas);
            let short = layout
                .table
                .rows()
                .filter(|row| row.len() < replicas)
                .count();
            if short > 0 {
                let _ = writeln!(
                    std::io::stderr(),
                    "warning: {short} partitions now have fewer than {replicas} replicas"
                );
            }
            return Ok(writeln!(out, "drained: {}", options.drained.join(", "))?);
        }
        if began.elapsed() >= options.timeout.to_std() {
            return Err(failed(format_args!("after {}, {left}", options.timeout)));
        }
        // On standard error, so that a reader that has gone cannot be taken for success.
        if left != said {
            let _ = writeln!(std::io::stderr(), "{left}");
            said = left;
        }
        std::thread::sleep(LOOK_EVERY);
        // A moment without the API server should not end a long wait.
        ring = source::open(&options.source, &options.access).unwrap_or(ring);
    }
}
