//! The decisions about counts, each as a cause and its effect.

mod answers;
mod summaries;
mod sweeps;
