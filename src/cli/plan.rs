//! `plan`: one step, by the same functions that the operator calls.

use super::input::Input;
use super::output::{self, Format, printable};
use super::{Error, block_on, failed, source};
use crate::api::describe::{self, Note};
use crate::api::membership::Membership;
use crate::api::{RingSpec, pod};
use crate::cluster::Access;
use crate::plan::{self, Report, report::MemberReport};
use crate::ring::duration::Duration;
use crate::ring::{Layout, Millis, Ring, view};
use k8s_openapi::jiff::Timestamp;
use serde::Serialize;
use serde_json::json;
use std::{collections::BTreeMap, io::Write, path::PathBuf};

/// A cluster without zone labels would otherwise get a line for each pod.
const PROBLEMS_SHOWN: usize = 10;

#[derive(clap::Args)]
pub struct Options {
    /// YAML or JSON with a Ring, its Pods, and any Nodes and StatefulSets: a file, a folder, or - for standard input
    #[arg(short = 'f', long = "filename", value_name = "FILE", required = true, num_args = 1..)]
    files: Vec<PathBuf>,
    /// The ring to step from. With ring/NAME, the pods come from the cluster unless a file has some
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
    access: Access,
}

pub fn run(options: &Options, out: &mut dyn Write) -> Result<(), Error> {
    let live = options.from.as_deref().and_then(source::ring_name);
    let mut input = Input::read(&options.files, options.ring.as_deref().or(live))?;
    let previous = match (&options.from, live) {
        (_, Some(name)) => {
            let namespace = options.access.namespace.clone().or(input.namespace.clone());
            Some(block_on(async {
                let cluster = source::connect(&Access {
                    namespace,
                    ..options.access.clone()
                })
                .await?;
                let ring = source::read(&cluster, name).await?;
                input.complete_from(&cluster).await?;
                Ok(ring)
            })?)
        }
        (Some(path), None) => Some(source::open(path, &options.access)?),
        (None, None) => None,
    };
    let empty = || {
        Ring::new(
            Layout::empty(&input.name, &pod::digest(&input.name)),
            crate::ring::Endpoints::default(),
        )
    };
    let previous = previous.unwrap_or_else(empty);
    if previous.layout.name != input.name {
        return Err(failed(format_args!(
            "--from holds the ring {}, not {}",
            previous.layout.name, input.name
        )));
    }

    let now = options
        .at
        .map_or_else(crate::service::now, |at| at.as_millisecond());
    let mut membership = input.membership(&previous, now)?;
    let plan = plan::plan(
        &previous.layout,
        &membership.candidates,
        &input.spec.for_planner(membership.rolling),
        now,
    )
    .map_err(failed)?;
    let notes = notes(&membership, &plan.report, &input.spec, options.output);
    membership
        .endpoints
        .members
        .retain(|member| plan.layout.position(&member.name).is_some());
    let ring = Ring::new(plan.layout, membership.endpoints);
    if let Some(path) = &options.out {
        source::save(&ring, path)?;
    }
    match options.output {
        Format::Json => print_json(out, &ring.layout, previous.version(), &plan.report, &notes),
        Format::Table => print_table(
            out,
            &ring.layout,
            previous.version(),
            &plan.report,
            &notes,
            now,
        ),
    }
}

fn notes(membership: &Membership, report: &Report, spec: &RingSpec, format: Format) -> Vec<Note> {
    let shown = if format == Format::Json {
        usize::MAX
    } else {
        PROBLEMS_SHOWN
    };
    let mut notes: Vec<Note> = membership
        .problems
        .iter()
        .take(shown)
        .map(|problem| describe::problem(problem, spec))
        .collect();
    if membership.problems.len() > shown {
        notes.push((
            "More",
            format!(
                "there are {} more problems with pods; -o json lists all",
                membership.problems.len() - shown
            ),
        ));
    }
    notes.extend(report.findings.iter().map(describe::finding));
    notes.extend(
        membership
            .endpoints
            .frozen
            .then(|| describe::frozen(membership, spec)),
    );
    notes.extend(describe::held_up(membership, report, spec));
    notes
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct DomainReport<'a> {
    domain: &'a [String],
    members: usize,
    weight: f64,
    replicas: u32,
    due: f64,
    due_by_weight: f64,
    gained: u32,
    lost: u32,
}

fn domains(members: &[MemberReport], tiers: usize) -> Vec<DomainReport<'_>> {
    let mut domains: BTreeMap<&[String], DomainReport<'_>> = BTreeMap::new();
    for member in members {
        for domain in (1..=tiers).map(|depth| &member.domain[..depth]) {
            let sum = domains.entry(domain).or_insert_with(|| DomainReport {
                domain,
                ..DomainReport::default()
            });
            sum.members += 1;
            sum.weight += member.weight;
            sum.replicas += member.replicas;
            sum.due += member.due;
            sum.due_by_weight += member.due_by_weight;
            sum.gained += member.gained;
            sum.lost += member.lost;
        }
    }
    domains.into_values().collect()
}

fn handoffs(layout: &Layout) -> Vec<view::HandoffView<'_>> {
    layout
        .open_handoffs()
        .iter()
        .map(|open| view::handoff(layout, open))
        .collect()
}

fn print_json(
    out: &mut dyn Write,
    layout: &Layout,
    from: u64,
    report: &Report,
    notes: &[Note],
) -> Result<(), Error> {
    let plan = json!({
        "name": layout.name,
        "fromVersion": from,
        "version": layout.version,
        "partitions": layout.table.partitions(),
        "replicas": layout.replicas,
        "moves": report.moves,
        "repairs": report.repairs,
        "primaryChanges": report.primary_changes,
        "movesLeft": report.moves_left,
        "primaryChangesLeft": report.primary_changes_left,
        "balanced": report.is_balanced(),
        "nextMoveTime": report.next_step_at.map(describe::time),
        "secondsLeft": report.time_left as f64 / 1000.0,
        "members": report.members,
        "domains": domains(&report.members, layout.topology.len()),
        "handoffs": handoffs(layout),
        "notes": notes.iter().map(|(reason, message)| json!({"reason": reason, "message": message})).collect::<Vec<_>>(),
    });
    Ok(output::json(out, &plan)?)
}

fn print_table(
    out: &mut dyn Write,
    layout: &Layout,
    from: u64,
    report: &Report,
    notes: &[Note],
    now: Millis,
) -> Result<(), Error> {
    let change = if from == layout.version {
        "unchanged".to_owned()
    } else {
        format!("from {from}")
    };
    let (name, partitions) = (printable(&layout.name), layout.table.partitions());
    writeln!(
        out,
        "Ring {name}, version {} ({change}): {partitions} partitions x {} replicas\n",
        layout.version, layout.replicas
    )?;
    let members = report.members.iter().map(|member| {
        let MemberReport { weight, state, replicas, due, due_by_weight, primaries, gained, lost, .. } = member;
        let (name, domain) = (printable(&member.name), output::domain(&member.domain));
        format!("{name}\t{domain}\t{weight}\t{state:?}\t{replicas}\t{due:.1}\t{due_by_weight:.1}\t{primaries}\t+{gained} -{lost}")
    });
    output::table(
        out,
        "MEMBER\tDOMAIN\tWEIGHT\tSTATE\tHOLDS\tDUE\tBY WEIGHT\tLEADS\tMOVES",
        members,
    )?;

    // A domain that is one member's alone would only repeat that member's line.
    let domains = domains(&report.members, layout.topology.len());
    let mut domains = domains
        .iter()
        .filter(|sum| sum.members > 1 || sum.domain.len() < layout.topology.len())
        .peekable();
    if domains.peek().is_some() {
        let rows =
            domains.map(|DomainReport { domain, members, weight, replicas, due, due_by_weight, gained, lost }| {
                let (domain, weight) = (output::domain(domain), (weight * 1000.0).round() / 1000.0);
                format!("{domain}\t{members}\t{weight}\t{replicas}\t{due:.1}\t{due_by_weight:.1}\t+{gained} -{lost}")
            });
        writeln!(out)?;
        output::table(
            out,
            "DOMAIN\tMEMBERS\tWEIGHT\tHOLDS\tDUE\tBY WEIGHT\tMOVES",
            rows,
        )?;
    }

    super::show::handoffs(out, &handoffs(layout))?;

    let Report {
        moves,
        repairs,
        primary_changes,
        moves_left,
        primary_changes_left,
        ..
    } = report;
    writeln!(
        out,
        "\nThis step: {moves} moves ({repairs} of them repairs) and {primary_changes} changes of primary."
    )?;
    let span = |millis: Millis| Duration::from_secs((millis.max(0) as u64).div_ceil(1000));
    write!(
        out,
        "Left: {moves_left} moves and {primary_changes_left} changes of primary."
    )?;
    match report.next_step_at {
        _ if report.is_balanced() => writeln!(out, " The ring is balanced.")?,
        Some(at) => writeln!(
            out,
            " The next step is in {}, and the last in about {}.",
            span(at - now),
            span(report.time_left)
        )?,
        None => writeln!(out)?,
    }
    Ok(notes
        .iter()
        .try_for_each(|(_, message)| writeln!(out, "Note: {}.", printable(message)))?)
}
