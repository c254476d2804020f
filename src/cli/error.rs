//! How a command fails.

use std::fmt::Display;
use std::io;

/// The one line that a failed command prints.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Failed(String),
    #[error("cannot write the output: {0}")]
    Output(#[from] io::Error),
}

/// Makes an [`Error`] whose message is `problem`.
pub fn failed(problem: impl Display) -> Error {
    Error::Failed(problem.to_string())
}
