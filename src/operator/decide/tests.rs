//! The decisions, each as a cause and its effect.

mod cluster_model;
mod disruption;
mod histories;
mod recovery;
mod reporting;
mod rivals;
mod scenario;
mod steps;
mod store;
