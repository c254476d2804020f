//! `compare`: the strategies, measured on the same members.

mod contest;

use super::output::{self, Format};
use super::{Error, failed, input::Input};
use crate::api::spec::{MAX_RINGS, MAX_TOKENS_PER_WEIGHT};
use crate::api::{RingSpec, amount::Port, selector::Selector};
use crate::ring::{Endpoints, Layout, MAX_MEMBERS, MAX_PARTITIONS, MAX_REPLICAS, Member, Ring};
use clap::builder::RangedU64ValueParser;
use contest::{Contest, Entrant, Score};
use indicatif::{ProgressBar, ProgressStyle};
use std::{io::Write, path::PathBuf};

fn up_to<T: TryFrom<u64>>(most: usize) -> RangedU64ValueParser<T> {
    RangedU64ValueParser::new().range(1..=most as u64)
}

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("pods").required(true)))]
pub struct Options {
    /// YAML or JSON with a Ring and its Pods, as for `plan`
    #[arg(short = 'f', long = "filename", value_name = "FILE", num_args = 1.., group = "pods")]
    files: Vec<PathBuf>,
    /// Generate this many equal members instead
    #[arg(long, value_name = "N", group = "pods", value_parser = up_to::<usize>(MAX_MEMBERS - 1))]
    members: Option<usize>,
    /// The zones that generated members are in
    #[arg(long, value_name = "N", default_value_t = 1, conflicts_with = "files", value_parser = up_to::<usize>(MAX_MEMBERS))]
    zones: usize,
    /// Instead of the Ring's, or of 3
    #[arg(long, value_name = "N", value_parser = up_to::<usize>(MAX_REPLICAS))]
    replicas: Option<usize>,
    /// Instead of the Ring's, or of 4096
    #[arg(long, value_name = "N", value_parser = up_to::<usize>(MAX_PARTITIONS))]
    partitions: Option<usize>,
    /// Instead of the Ring's, or of 1000
    #[arg(long, value_name = "N", value_parser = up_to::<u32>(MAX_TOKENS_PER_WEIGHT as usize))]
    tokens_per_weight: Option<u32>,
    /// Instead of the Ring's, or of 16
    #[arg(long, value_name = "N", value_parser = up_to::<u32>(MAX_RINGS as usize))]
    rings: Option<u32>,
    /// Which Ring, where the files have several
    #[arg(long, value_name = "NAME", requires = "files")]
    ring: Option<String>,
    /// The output's format
    #[arg(short, long, default_value = "table", value_name = "FORMAT")]
    output: Format,
}

fn subjects(options: &Options) -> Result<(RingSpec, Vec<Member>), Error> {
    if let Some(count) = options.members {
        let member = |at: usize| {
            let domain = vec![format!("zone-{}", at % options.zones), format!("node-{at}")];
            Member {
                name: format!("pod-{at}"),
                weight: 1.0,
                domain,
                owner: None,
            }
        };
        return Ok((
            RingSpec::new(Selector::default(), Port::Number(80)),
            (0..count).map(member).collect(),
        ));
    }
    let input = Input::read(&options.files, options.ring.as_deref())?;
    let membership = input.membership(&Ring::new(Layout::default(), Endpoints::default()), 0)?;
    Ok((
        input.spec,
        membership
            .candidates
            .into_iter()
            .map(|candidate| candidate.member)
            .filter(|member| member.weight > 0.0)
            .collect(),
    ))
}

pub fn run(options: &Options, out: &mut dyn Write) -> Result<(), Error> {
    let (mut spec, members) = subjects(options)?;
    if members.len() < 2 {
        return Err(failed(format_args!(
            "a comparison needs at least 2 Ready members with weight, and there are {}",
            members.len()
        )));
    }
    spec.replicas = options.replicas.unwrap_or(spec.replicas);
    spec.partitions = options.partitions.unwrap_or(spec.partitions);
    spec.tokens_per_weight = options.tokens_per_weight.unwrap_or(spec.tokens_per_weight);
    spec.rings = options.rings.unwrap_or(spec.rings);

    let style = ProgressStyle::with_template("{bar:20} {msg} {elapsed}").map_err(failed)?;
    let progress = ProgressBar::new(Entrant::ALL.len() as u64).with_style(style);
    progress.enable_steady_tick(std::time::Duration::from_millis(200));
    let (count, contest) = (members.len(), Contest::new(&spec, members).map_err(failed)?);
    let measure = |entrant: Entrant| {
        progress.set_message(format!("measuring {entrant:?}"));
        contest.score(entrant).inspect(|_| progress.inc(1))
    };
    let scores: Result<Vec<Score>, _> = Entrant::ALL.into_iter().map(measure).collect();
    progress.finish_and_clear();
    let scores = scores.map_err(failed)?;

    let RingSpec {
        partitions,
        replicas,
        tokens_per_weight,
        rings,
        ..
    } = spec;
    if options.output == Format::Json {
        let all = serde_json::json!({
            "members": count, "partitions": partitions, "replicas": replicas,
            "tokensPerWeight": tokens_per_weight, "rings": rings, "strategies": scores,
        });
        return Ok(output::json(out, &all)?);
    }
    writeln!(
        out,
        "{count} members, {partitions} partitions x {replicas} replicas, {tokens_per_weight} tokens a weight, {rings} rings\n"
    )?;
    let percent = |fraction: f64| format!("{:.2}%", fraction * 100.0);
    let rows = scores.iter().map(|score| {
        let Score { strategy, badly_spread, fewest_partners, bytes, build_seconds, lookup_nanoseconds, .. } = score;
        let [join, loss] = [&score.join, &score.loss].map(|change| format!("{} / {}", percent(change.moved), percent(change.least)));
        let (off, rise, build) = (percent(score.worst_deviation), percent(score.worst_rise), build_seconds * 1e3);
        format!("{strategy:?}\t{off}\t{badly_spread}\t{join}\t{loss}\t{rise}\t{fewest_partners}\t{bytes}\t{build:.1}ms\t{lookup_nanoseconds:.1}ns")
    });
    output::table(
        out,
        "STRATEGY\tOFF\tCROWDED\tJOIN / LEAST\tLOSS / LEAST\tRISE\tPARTNERS\tBYTES\tBUILD\tLOOKUP",
        rows,
    )?;
    writeln!(
        out,
        "\nIn their own form, as sorted tokens, for the primary alone:\n"
    )?;
    let rows = scores.iter().filter_map(|score| {
        let own = score.tokens.as_ref()?;
        Some(format!(
            "{:?}\t{}\t{}\t{:.1}ns",
            score.strategy,
            percent(own.worst_deviation),
            own.bytes,
            own.lookup_nanoseconds
        ))
    });
    output::table(out, "STRATEGY\tOFF\tBYTES\tLOOKUP", rows)?;
    Ok(write!(out, "\n{LEGEND}")?)
}

const LEGEND: &str = "\
OFF        the largest gap between a member's share and its weight's
CROWDED    partitions spread over domains less evenly than they could be
JOIN LOSS  the copies of keys that move when one member joins or is lost, and the least that could
RISE       the largest rise in one survivor's primaries when any one member fails
PARTNERS   the fewest others that any member shares partitions with
Modulo     hash % members, with the next members as replicas
";
