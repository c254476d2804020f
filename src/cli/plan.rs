//! `plan`: one step, by the same functions that the operator calls.

mod domains;
mod json;
mod notes;
mod step;
mod table;

use super::error::{Error, failed};
use super::input::Input;
use super::output::Format;
use super::ring_source;
use super::runtime::block_on;
use crate::api::pod;
use crate::cluster::ClusterOptions;
use crate::ring::{Endpoints, Layout, Millis, Ring};
use crate::{plan, service};
use k8s_openapi::jiff::Timestamp;
use notes::Notes;
use std::{io::Write, path::PathBuf};
use step::Step;

#[derive(clap::Args)]
pub struct Options {
    /// YAML or JSON with a Ring, its Pods, and any Nodes and StatefulSets: a file, a folder, or -
    /// for standard input
    #[arg(short = 'f', long = "filename", value_name = "FILE", required = true, num_args = 1..)]
    files: Vec<PathBuf>,
    /// The ring to step from. With ring/NAME, the pods come from the cluster unless a file has
    /// some
    #[arg(long, value_name = "SOURCE")]
    from: Option<PathBuf>,
    /// The time of the step, such as 2026-01-01T12:00:00Z [default: now]
    #[arg(long, value_name = "TIME")]
    at: Option<Timestamp>,
    /// Write the new ring to this file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Which Ring to plan, where the files have several
    #[arg(long, value_name = "NAME")]
    ring: Option<String>,
    /// The output's format
    #[arg(short, long, default_value = "table", value_name = "FORMAT")]
    output: Format,
    #[command(flatten)]
    access: ClusterOptions,
}

pub fn run(options: &Options, out: &mut dyn Write) -> Result<(), Error> {
    let cluster_ring = options.from.as_deref().and_then(ring_source::ring_name);
    let wanted_ring = options.ring.as_deref().or(cluster_ring);
    let mut input = Input::read(&options.files, wanted_ring)?;

    let previous = match (cluster_ring, &options.from) {
        (Some(name), _) => block_on(read_from_cluster(name, &options.access, &mut input))?,
        (None, Some(path)) => ring_source::open(path, &options.access)?,
        (None, None) => empty_ring(&input.name),
    };
    if previous.layout.name != input.name {
        return Err(failed(format_args!(
            "--from holds the ring {}, not {}",
            previous.layout.name, input.name
        )));
    }

    let now = options
        .at
        .map_or_else(service::now, Timestamp::as_millisecond);
    let step = take_step(&input, &previous, now)?;
    if let Some(path) = &options.out {
        ring_source::save(&step.ring, path)?;
    }

    match options.output {
        Format::Json => json::print(out, &step)?,
        Format::Table => table::print(out, &step)?,
    }
    Ok(())
}

/// Reads the published ring, and adds to `input` what its files lack.
async fn read_from_cluster(
    name: &str,
    access: &ClusterOptions,
    input: &mut Input,
) -> Result<Ring, Error> {
    let access = ClusterOptions {
        namespace: access.namespace.clone().or(input.namespace.clone()),
        ..access.clone()
    };
    let cluster = ring_source::connect(&access).await?;
    let ring = ring_source::read(&cluster, name).await?;
    input.complete_from(&cluster).await?;
    Ok(ring)
}

/// Its id comes from the name alone, so that the same input gives the same bytes.
fn empty_ring(name: &str) -> Ring {
    let layout = Layout::empty(name, &pod::digest(name));
    Ring::new(layout, Endpoints::default())
}

fn take_step(input: &Input, previous: &Ring, now: Millis) -> Result<Step, Error> {
    let membership = input.membership(previous, now)?;
    let spec = membership.planner_spec(&input.spec);
    let plan = plan::plan(&previous.layout, &membership.candidates, &spec, now).map_err(failed)?;
    let notes = Notes::new(&membership, &plan.report, &input.spec);

    let mut endpoints = membership.endpoints;
    endpoints
        .members
        .retain(|member| plan.layout.index_of(&member.name).is_some());

    Ok(Step {
        from_version: previous.version(),
        ring: Ring::new(plan.layout, endpoints),
        report: plan.report,
        notes,
        time: now,
    })
}
