//! `compare`: the strategies, measured on the same members.

mod comparison;
mod print;
mod score;

use super::error::{Error, failed};
use super::input::{Input, Wanted, account::Account};
use super::output::Format;
use crate::api::spec::{MAX_RINGS, MAX_TOKENS_PER_WEIGHT};
use crate::api::{RingSpec, selector::Selector, spec::amount::Port};
use crate::ring::{Endpoints, Layout, MAX_MEMBERS, MAX_PARTITIONS, MAX_REPLICAS, Member, Ring};
use clap::builder::RangedU64ValueParser;
use comparison::Comparison;
use indicatif::{ProgressBar, ProgressStyle};
use score::{Algorithm, Score};
use std::{io::Write, path::PathBuf, time::Duration};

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
    #[arg(long, value_name = "N", default_value_t = 1, conflicts_with = "files")]
    #[arg(value_parser = up_to::<usize>(MAX_MEMBERS))]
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
    /// Which namespace's pods, where the files have several
    #[arg(short, long)]
    namespace: Option<String>,
    /// The output's format
    #[arg(short, long, default_value = "table", value_name = "FORMAT")]
    output: Format,
}

fn up_to<T: TryFrom<u64>>(max: usize) -> RangedU64ValueParser<T> {
    RangedU64ValueParser::new().range(1..=max as u64)
}

pub fn run(options: &Options, out: &mut dyn Write) -> Result<(), Error> {
    let Setup {
        mut spec,
        members,
        account,
    } = match options.members {
        Some(count) => Setup::generate(count, options.zones),
        None => Setup::read(options)?,
    };
    let member_count = members.len();
    if member_count < 2 {
        let mut problem = format!(
            "a comparison needs at least 2 Ready members with weight, and there are {member_count}"
        );
        if let Some(account) = &account {
            problem += &format!(". {}", account.summary_of_pods());
        }
        return Err(failed(problem));
    }

    spec.replicas = options.replicas.unwrap_or(spec.replicas);
    spec.partitions = options.partitions.unwrap_or(spec.partitions);
    spec.tokens_per_weight = options.tokens_per_weight.unwrap_or(spec.tokens_per_weight);
    spec.rings = options.rings.unwrap_or(spec.rings);

    let scores = score_all(&spec, members)?;
    if options.output == Format::Json {
        print::json(out, &spec, member_count, &scores, account.as_ref())
    } else {
        print::tables(out, &spec, member_count, &scores, account.as_ref())
    }
}

/// What the strategies are measured on.
struct Setup {
    spec: RingSpec,
    members: Vec<Member>,
    /// With `-f`.
    account: Option<Account>,
}

impl Setup {
    /// The default spec, and equal members that each have a node of their own.
    fn generate(count: usize, zones: usize) -> Self {
        let member = |index: usize| Member {
            name: format!("pod-{index}"),
            weight: 1.0,
            domain: vec![format!("zone-{}", index % zones), format!("node-{index}")],
            owner: None,
        };
        Self {
            spec: RingSpec::new(Selector::default(), Port::Number(80)),
            members: (0..count).map(member).collect(),
            account: None,
        }
    }

    /// The Ring in the files, and those of its members that have weight.
    fn read(options: &Options) -> Result<Self, Error> {
        let wanted = Wanted::new(options.ring.as_deref(), options.namespace.as_deref());
        let input = Input::read(&options.files, wanted)?;
        let empty_ring = Ring::new(Layout::default(), Endpoints::default());
        let (membership, account) = input.membership(&empty_ring, 0)?;
        let members = membership
            .candidates
            .into_iter()
            .map(|candidate| candidate.member)
            .filter(|member| member.weight > 0.0)
            .collect();
        Ok(Self {
            spec: input.spec,
            members,
            account: Some(account),
        })
    }
}

/// Measures each algorithm, behind a progress bar.
fn score_all(spec: &RingSpec, members: Vec<Member>) -> Result<Vec<Score>, Error> {
    let style = ProgressStyle::with_template("{bar:20} {msg} {elapsed}").map_err(failed)?;
    let progress = ProgressBar::new(Algorithm::ALL.len() as u64).with_style(style);
    progress.enable_steady_tick(Duration::from_millis(200));

    let comparison = Comparison::new(spec, members).map_err(failed)?;
    let measure = |algorithm: Algorithm| {
        progress.set_message(format!("measuring {algorithm:?}"));
        let score = comparison.score(algorithm).map_err(failed)?;
        progress.inc(1);
        Ok(score)
    };
    let scores = Algorithm::ALL.into_iter().map(measure).collect();
    progress.finish_and_clear();
    scores
}
