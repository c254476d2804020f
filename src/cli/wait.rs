//! `wait`: until a pod has been drained.

use super::error::{Error, failed};
use super::ring_source;
use crate::cluster::ClusterOptions;
use crate::ring::duration::Duration;
use crate::ring::{Layout, Ring};
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Instant;

const POLL_INTERVAL: Duration = Duration::from_secs(1);

// clap's own usage line puts SOURCE last, where --drained would take it for a pod.
#[derive(clap::Args)]
#[command(override_usage = "ringway wait <SOURCE> --drained <POD>... [OPTIONS]")]
pub struct Options {
    /// A ring file, a folder where both ConfigMaps are mounted, or ring/NAME
    source: PathBuf,
    /// The pods that must have weight 0, and neither hold, gain nor own any partition
    #[arg(long, value_name = "POD", required = true, num_args = 1..)]
    drained: Vec<String>,
    /// When to give up
    #[arg(long, value_name = "DURATION", default_value = "1h")]
    timeout: Duration,
    #[command(flatten)]
    access: ClusterOptions,
}

pub fn run(options: &Options, out: &mut dyn Write) -> Result<(), Error> {
    let started = Instant::now();
    let mut last_reported = String::new();
    let mut ring = ring_source::open(&options.source, &options.access)?;

    while let Some(remaining) = remaining_work(&ring, &options.drained)? {
        if started.elapsed() >= options.timeout.to_std() {
            return Err(failed(format!("after {}, {remaining}", options.timeout)));
        }
        // Progress goes to standard error, because a closed standard output counts as success.
        if remaining != last_reported {
            let _ = writeln!(io::stderr(), "{remaining}");
            last_reported = remaining;
        }

        std::thread::sleep(POLL_INTERVAL.to_std());
        // A moment without the API server should not end a long wait.
        if let Ok(newer) = ring_source::open(&options.source, &options.access) {
            ring = newer;
        }
    }

    warn_of_missing_replicas(&ring.layout);
    writeln!(out, "drained: {}", options.drained.join(", "))?;
    Ok(())
}

/// Says why the pods are not all drained, or gives `None` if they are.
fn remaining_work(ring: &Ring, pods: &[String]) -> Result<Option<String>, Error> {
    let layout = &ring.layout;
    let mut reasons = Vec::new();
    for pod in pods {
        // A name that the ring lacks may be a typing error, so it does not count as drained.
        let Some(member) = layout.member(pod) else {
            return Err(failed(format!(
                "{pod} is not a member of the ring {}",
                layout.name
            )));
        };
        let held = (0..layout.table.partitions())
            .filter(|&partition| layout.holds_or_gains(pod, partition))
            .count();

        if member.weight > 0.0 {
            reasons.push(format!("{pod} has weight {}, not 0", member.weight));
        } else if held > 0 {
            reasons.push(format!(
                "{pod} still holds or gains {held} of the partitions"
            ));
        } else if may_be_serving(ring, pod) {
            reasons.push(format!(
                "{pod} may still be serving partitions as their owner"
            ));
        }
    }
    Ok((!reasons.is_empty()).then(|| reasons.join("; ")))
}

fn may_be_serving(ring: &Ring, pod: &str) -> bool {
    let mut partitions = ring.owners.iter().flat_map(|owners| &owners.partitions);
    partitions.any(|ownership| ownership.pod().is_some_and(|owner| owner.name == pod))
}

fn warn_of_missing_replicas(layout: &Layout) {
    let replicas = layout.replicas;
    let short_rows = layout
        .table
        .rows()
        .filter(|row| row.len() < replicas)
        .count();
    if short_rows > 0 {
        let _ = writeln!(
            io::stderr(),
            "warning: {short_rows} partitions now have fewer than {replicas} replicas"
        );
    }
}
