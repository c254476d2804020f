//! The decisions, each as a cause and its effect.

mod recovery;
mod reporting;
mod scenario;
mod steps;
