//! Sets up the logs of the operator and the proxy.

use std::io::{self, IsTerminal};
use tracing_subscriber::EnvFilter;

/// kube logs each failure that it also returns, and Ringway logs those with their context.
const DEFAULT_FILTER: &str = "info,kube=off";

#[derive(Clone, Copy, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

pub fn start(format: LogFormat) {
    let filter =
        EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(DEFAULT_FILTER));
    let subscriber = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .log_internal_errors(false);

    match format {
        LogFormat::Text => {
            let use_colour = io::stderr().is_terminal();
            subscriber.with_target(false).with_ansi(use_colour).init();
        }
        LogFormat::Json => subscriber.json().flatten_event(true).init(),
    }
}
