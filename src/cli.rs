//! The command line: reads the arguments, runs one command, and reports how it ended.

mod arguments;
mod compare;
mod demo;
mod error;
mod inject;
mod input;
mod lookup;
mod output;
mod plan;
mod restore;
mod ring_source;
mod runtime;
mod show;
mod wait;

use crate::service::logging;
use crate::{api, operator, proxy, service};
use arguments::{Arguments, Command};
use clap::{CommandFactory, FromArgMatches};
use error::{Error, failed};
use runtime::block_on;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

const OUTPUT_BUFFER_BYTES: usize = 64 << 10;

pub fn main() -> ExitCode {
    let matches = arguments::command().bin_name(program_name()).get_matches();
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());

    let mut out = io::BufWriter::with_capacity(OUTPUT_BUFFER_BYTES, io::stdout());
    match run(arguments, &mut out) {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has all that it wants, as `head` does.
        Err(Error::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error) => {
            let message = error.to_string();
            let _ = writeln!(io::stderr(), "error: {}", output::printable(&message));
            ExitCode::FAILURE
        }
    }
}

/// What the help calls the program. Installed as `kubectl-ringway`, it is a kubectl plugin.
fn program_name() -> &'static str {
    let executable = PathBuf::from(std::env::args_os().next().unwrap_or_default());
    if executable.ends_with("kubectl-ringway") {
        "kubectl ringway"
    } else {
        "ringway"
    }
}

fn run(arguments: Arguments, out: &mut dyn Write) -> Result<(), Error> {
    match arguments.command {
        Command::Demo(options) => block_on(demo::run(&options, out))?,
        Command::Plan(options) => plan::run(&options, out)?,
        Command::Show(options) => show::run(&options, out)?,
        Command::Lookup(options) => lookup::run(&options, out)?,
        Command::Wait(options) => wait::run(&options, out)?,
        Command::Restore(options) => restore::run(&options, out)?,
        Command::Compare(options) => compare::run(&options, out)?,
        Command::Inject(options) => inject::run(&options, arguments.log_format, out)?,
        Command::Operator(options) => {
            logging::start(arguments.log_format);
            block_on(run_operator(options))?;
        }
        Command::Proxy(options) => {
            logging::start(arguments.log_format);
            block_on(run_proxy(*options))?;
        }
        Command::Crd => out.write_all(api::crd::yaml().as_bytes())?,
        Command::Completions { shell } => out.write_all(&completions(shell))?,
    }
    Ok(out.flush()?)
}

async fn run_operator(options: operator::Options) -> Result<(), Error> {
    operator::run(options).await.map_err(failed)
}

async fn run_proxy(options: proxy::Options) -> Result<(), Error> {
    let shutdown = service::shutdown_signal().map_err(failed)?;
    let proxy = proxy::Proxy::start(options).await.map_err(failed)?;
    proxy.serve(shutdown).await;
    Ok(())
}

/// The script is made in memory, because clap panics if it cannot write.
fn completions(shell: clap_complete::Shell) -> Vec<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "ringway", &mut script);
    script
}
