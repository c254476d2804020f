//! The commands and the flags that they share. The doc comments here are the help text.

use super::{compare, demo, inject, lookup, plan, restore, show, wait};
use crate::cluster::ClusterOptions;
use crate::service::logging::LogFormat;
use crate::{operator, proxy};
use clap::{Args, CommandFactory, Parser, Subcommand};

/// The command line. As with kubectl, the cluster's flags may also come before the command. clap
/// hands their values to the commands that have flags of the same names, whose help shows them.
pub fn command() -> clap::Command {
    let cluster = ClusterOptions::augment_args(clap::Command::new("cluster"));
    let flags = cluster.get_arguments().cloned();
    Arguments::command().args(flags.map(|flag| flag.global(true).hide(true)))
}

/// A weighted, zone-aware, replicated partition ring for any HTTP or gRPC service on Kubernetes
#[derive(Parser)]
#[command(
    name = "ringway",
    version,
    max_term_width = 120,
    after_help = "Example:\n  ringway demo"
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// How to write logs. RUST_LOG sets their level
    #[arg(
        long,
        global = true,
        env = "RINGWAY_LOG_FORMAT",
        default_value = "text",
        value_name = "FORMAT",
        help_heading = "Logs"
    )]
    pub log_format: LogFormat,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the whole product on loopback, with no cluster
    #[command(after_help = "Example:\n  ringway demo --serve")]
    Demo(demo::Options),
    /// Plan one step offline, and say what would move
    #[command(after_help = "Examples:\n  \
        kubectl get pods,nodes -o yaml | ringway plan -f ring.yaml -f - --out cache.ring\n  \
        ringway plan -f new-ring.yaml --from ring/cache\n  \
        ringway plan -f new-ring.yaml --from ring/cache --counts counts/")]
    Plan(plan::Options),
    /// Show a ring's members, or with -o json its whole table
    #[command(after_help = "Example:\n  ringway show ring/cache -n shop")]
    Show(show::Options),
    /// Find the members that hold some keys
    #[command(after_help = "Example:\n  ringway lookup ring/cache user-1 user-2")]
    Lookup(lookup::Options),
    /// Wait until a pod with weight 0 holds nothing, so that it can be removed
    #[command(after_help = "Example:\n  ringway wait ring/store --drained store-5")]
    Wait(wait::Options),
    /// Replace a ring's live table with a backup
    #[command(after_help = "Example:\n  ringway restore ring/store backup.yaml -n shop")]
    Restore(restore::Options),
    /// Measure the placement strategies side by side
    #[command(after_help = "Example:\n  ringway compare --members 100 --partitions 65536")]
    Compare(compare::Options),
    /// Write the sidecar into each labelled pod or pod template of some manifests
    #[command(after_help = "Example:\n  \
        ringway inject -f app.yaml --image localhost/ringway:0.1.0 | kubectl apply -f -")]
    Inject(inject::Options),
    /// Run the controller
    #[command(after_help = "Example:\n  ringway operator --watch-namespaces shop,search")]
    Operator(operator::Options),
    /// Run the sidecar, which routes each request by its key
    #[command(after_help = "Example:\n  ringway proxy --ring cache")]
    Proxy(Box<proxy::Options>),
    /// Print the CustomResourceDefinition
    #[command(after_help = "Example:\n  ringway crd | kubectl apply -f -")]
    Crd,
    /// Print a shell's completions
    #[command(after_help = "Example:\n  source <(ringway completions bash)")]
    Completions { shell: clap_complete::Shell },
}
