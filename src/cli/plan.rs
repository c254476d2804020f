//! `plan`: one step, by the same functions that the operator calls.

mod domains;
mod json;
mod load;
mod notes;
mod step;
mod table;

use super::error::{Error, failed};
use super::input::counts::{self, SavedCounts};
use super::input::{Input, Wanted, is_stdin};
use super::output::Format;
use super::ring_source;
use super::runtime::block_on;
use crate::api::pod;
use crate::cluster::ClusterOptions;
use crate::plan::{Finding, Traffic};
use crate::ring::{Endpoints, Layout, Millis, Ring};
use crate::{plan, service};
use k8s_openapi::jiff::Timestamp;
use notes::Notes;
use std::{io::Write, path::PathBuf, sync::Arc};
use step::Step;

#[derive(clap::Args)]
pub struct Options {
    /// YAML or JSON with a Ring, its Pods or their StatefulSets and Deployments, and any Nodes: a
    /// file, a folder, or - for standard input
    #[arg(short = 'f', long = "filename", value_name = "FILE", required = true, num_args = 1..)]
    files: Vec<PathBuf>,
    /// The ring to step from. With ring/NAME, the pods come from the cluster unless a file has
    /// some
    #[arg(long, value_name = "SOURCE")]
    from: Option<PathBuf>,
    /// For a Ring with `load`: saved answers from its sidecars' /v1/load, one from each. A file, a
    /// folder, or - for standard input
    #[arg(long, value_name = "FILE", num_args = 1..)]
    counts: Vec<PathBuf>,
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
    let wanted = Wanted::new(
        options.ring.as_deref().or(cluster_ring),
        options.access.namespace.as_deref(),
    );
    let mut input = Input::read(&options.files, wanted)?;
    let saved = read_counts(options, &input)?;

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
    let step = match saved {
        // A file may have been planned offline, so only a cluster's ring has an id to go by.
        Some(saved) if cluster_ring.is_some() && saved.ring_id != previous.layout.id => {
            return Err(failed(format_args!(
                "--counts: they are from another ring than {}; to try them all the same, leave out \
                 --from",
                input.name
            )));
        }
        Some(saved) => {
            let traffic = Arc::new(plan::without_chance(saved.traffic));
            take_step_by_traffic(&input, previous, traffic, now)?
        }
        None => take_step(&input, &previous, None, now)?,
    };
    if let Some(path) = &options.out {
        ring_source::save(&step.ring, path)?;
    }

    match options.output {
        Format::Json => json::print(out, &step)?,
        Format::Table => table::print(out, &step)?,
    }
    Ok(())
}

fn read_counts(options: &Options, input: &Input) -> Result<Option<SavedCounts>, Error> {
    if options.counts.is_empty() {
        return Ok(None);
    }
    if input.spec.load.is_none() {
        return Err(failed(format_args!(
            "--counts: the Ring {} has no load; add `load: {{}}` to its spec",
            input.name
        )));
    }
    let has_stdin = |paths: &[PathBuf]| paths.iter().any(|path| is_stdin(path));
    if has_stdin(&options.files) && has_stdin(&options.counts) {
        return Err(failed(
            "only one of -f and --counts can read standard input",
        ));
    }
    counts::read(&options.counts).map(Some)
}

/// Reads the published ring, and adds to `input` what its files lack.
async fn read_from_cluster(
    name: &str,
    access: &ClusterOptions,
    input: &mut Input,
) -> Result<Ring, Error> {
    let access = ClusterOptions {
        namespace: input.stated_namespace(),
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

fn take_step_by_traffic(
    input: &Input,
    mut previous: Ring,
    traffic: Arc<Traffic>,
    now: Millis,
) -> Result<Step, Error> {
    // As in a cluster, a first table is made before anything is counted.
    if previous.version() == 0 {
        previous = take_step(input, &previous, None, now)?.ring;
    }
    let counted = traffic.partitions();
    let step = take_step(input, &previous, Some(traffic), now)?;

    let planned = step.ring.layout.table.partitions();
    if counted != planned {
        return Err(failed(format_args!(
            "--counts: they are for {counted} partitions, and the planned table has {planned}; \
             write partitions: {counted} in the Ring, or save the counts again"
        )));
    }
    let is_merging = |finding: &Finding| matches!(finding, Finding::Merging { .. });
    let was_resized = planned != previous.layout.table.partitions();
    if was_resized || step.report.findings.iter().any(is_merging) {
        return Err(failed(
            "--counts: nothing is levelled while the number of partitions changes; plan that \
             change without --counts",
        ));
    }
    Ok(step)
}

fn take_step(
    input: &Input,
    previous: &Ring,
    traffic: Option<Arc<Traffic>>,
    now: Millis,
) -> Result<Step, Error> {
    let (membership, account) = input.membership(previous, now)?;
    let mut spec = membership.planner_spec(&input.spec);
    if let Some(load) = &mut spec.load {
        load.traffic = traffic;
    }
    let plan = plan::plan(&previous.layout, &membership.candidates, &spec, now).map_err(failed)?;
    let notes = Notes::new(&membership, &account, &plan.report, &input.spec);
    let load_before = match plan.report.load {
        Some(_) => load::before_step(&previous.layout, &membership.candidates, spec, now)?,
        None => None,
    };

    let mut endpoints = membership.endpoints;
    endpoints
        .members
        .retain(|member| plan.layout.index_of(&member.name).is_some());
    endpoints.load = plan.report.load.as_ref().map(|load| load.measured.clone());

    Ok(Step {
        from_version: previous.version(),
        ring: Ring::new(plan.layout, endpoints),
        report: plan.report,
        load_before,
        notes,
        account,
        time: now,
    })
}
