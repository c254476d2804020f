//! The command line.

mod compare;
mod demo;
mod error;
mod input;
mod output;
mod plan;
mod runtime;
mod show;
mod source;
mod wait;

use crate::{api, operator, proxy, service};
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use error::{Error, failed};
use runtime::block_on;
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use tracing_subscriber::EnvFilter;

/// A weighted, zone-aware, replicated partition ring for any HTTP or gRPC service on Kubernetes
#[derive(Parser)]
#[command(
    name = "ringway",
    version,
    max_term_width = 120,
    after_help = "Example:\n  ringway demo"
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// How to write logs. RUST_LOG sets their level
    #[arg(
        long,
        global = true,
        env = "RINGWAY_LOG_FORMAT",
        default_value = "text",
        value_name = "FORMAT",
        help_heading = "Logs"
    )]
    log_format: LogFormat,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
enum Command {
    /// Run the whole product on loopback, with no cluster
    #[command(after_help = "Example:\n  ringway demo --serve")]
    Demo(demo::Options),
    /// Plan one step offline, and say what would move
    #[command(
        after_help = "Examples:\n  kubectl get pods,nodes -o yaml | ringway plan -f ring.yaml -f - --out cache.ring\n  \
        ringway plan -f new-ring.yaml --from ring/cache"
    )]
    Plan(plan::Options),
    /// Show a ring's members, or with -o json its whole table
    #[command(after_help = "Example:\n  ringway show ring/cache -n shop")]
    Show(show::ShowOptions),
    /// Find the members that hold some keys
    #[command(after_help = "Example:\n  ringway lookup ring/cache user-1 user-2")]
    Lookup(show::LookupOptions),
    /// Wait until a pod with weight 0 holds nothing, so that it can be removed
    #[command(after_help = "Example:\n  ringway wait ring/store --drained store-5")]
    Wait(wait::Options),
    /// Measure the placement strategies side by side
    #[command(after_help = "Example:\n  ringway compare --members 100 --partitions 65536")]
    Compare(compare::Options),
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

pub fn main() -> ExitCode {
    let called = std::env::args_os()
        .next()
        .map(std::path::PathBuf::from)
        .unwrap_or_default();
    let name = if called.ends_with("kubectl-ringway") {
        "kubectl ringway"
    } else {
        "ringway"
    };
    let matches = Arguments::command().bin_name(name).get_matches();
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let mut out = io::BufWriter::with_capacity(64 << 10, io::stdout());
    match run(arguments, &mut out).and_then(|()| Ok(out.flush()?)) {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has all that it wants, as `head` does.
        Err(Error::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(
                io::stderr(),
                "error: {}",
                output::printable(&error.to_string())
            );
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: Arguments, out: &mut dyn Write) -> Result<(), Error> {
    match arguments.command {
        Command::Plan(options) => plan::run(&options, out),
        Command::Show(options) => show::show(&options, out),
        Command::Lookup(options) => show::lookup(&options, out),
        Command::Wait(options) => wait::run(&options, out),
        Command::Compare(options) => compare::run(&options, out),
        Command::Crd => Ok(out.write_all(api::crd::yaml().as_bytes())?),
        Command::Completions { shell } => {
            // clap panics if it cannot write.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "ringway", &mut script);
            Ok(out.write_all(&script)?)
        }
        Command::Demo(options) => block_on(demo::run(&options, out)),
        Command::Operator(options) => {
            start_logging(arguments.log_format);
            block_on(async { operator::run(options).await.map_err(failed) })
        }
        Command::Proxy(options) => {
            start_logging(arguments.log_format);
            block_on(async {
                let stop = service::termination().map_err(failed)?;
                proxy::Proxy::start(*options)
                    .await
                    .map_err(failed)?
                    .serve(stop)
                    .await;
                Ok(())
            })
        }
    }
}

fn start_logging(format: LogFormat) {
    // kube logs each failure that it also returns, and those are logged here with their context.
    let filter =
        EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("info,kube=off"));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .log_internal_errors(false);
    match format {
        LogFormat::Text => logs
            .with_target(false)
            .with_ansi(io::stderr().is_terminal())
            .init(),
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
}
