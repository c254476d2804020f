//! `inject`: writes the sidecar into manifests, as the chart's admission policy adds it to pods.
//!
//! A `manifest` is searched for labelled pods (`search`). Each `pod`'s `annotations` and the
//! chart's `values` give its `sidecar`, with its `resources`, and any `warnings`.

mod annotations;
mod manifest;
mod pod;
mod quantity;
mod resources;
mod search;
mod sidecar;
mod values;
mod warnings;

use super::error::{Error, failed};
use super::input;
use super::output::printable;
use crate::service::logging::LogFormat;
use search::Report;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use values::{Settings, Values};

#[derive(clap::Args)]
pub struct Options {
    /// Manifests, as YAML or JSON. `-` is standard input
    #[arg(short, long = "filename", value_name = "FILE")]
    file: PathBuf,
    /// The sidecar's image
    #[arg(long, value_parser = parse_image)]
    image: String,
    /// The chart's values, for the sidecar's resources, flags and environment
    #[arg(long, value_name = "FILE")]
    values: Option<PathBuf>,
}

/// `log_format` is the sidecar's, unless the values give one.
pub fn run(options: &Options, log_format: LogFormat, out: &mut dyn Write) -> Result<(), Error> {
    let values = match &options.values {
        Some(path) if input::is_stdin(path) && input::is_stdin(&options.file) => {
            return Err(failed("only one of -f and --values can be standard input"));
        }
        Some(path) => read_values(path)?,
        None => Values::default(),
    };
    let settings = Settings::new(&options.image, log_format, values);

    let file = input::read_file(&options.file)?;
    let mut report = Report::default();
    let injected = manifest::edit(&file.text, |document| {
        search::inject_all(document, &settings, &mut report)
    });
    // Nothing is printed until all is done, so that a pipeline never applies half of a file.
    let injected = injected.map_err(|problem| failed(format!("{}: {problem}", file.name)))?;

    if report.labelled_pods == 0 {
        warn("no pod or pod template asks for a sidecar with the label ringway.dev/inject");
    }
    for warning in &report.warnings {
        warn(warning);
    }
    Ok(out.write_all(injected.as_bytes())?)
}

fn read_values(path: &Path) -> Result<Values, Error> {
    let file = input::read_file(path)?;
    let values = manifest::read_value(&file.text).and_then(Values::parse);
    values.map_err(|problem| failed(format!("{}: {problem}", file.name)))
}

fn warn(message: &str) {
    let _ = writeln!(io::stderr(), "warning: {}", printable(message));
}

fn parse_image(text: &str) -> Result<String, &'static str> {
    if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err("write an image such as localhost/ringway:0.1.0");
    }
    Ok(text.to_owned())
}
