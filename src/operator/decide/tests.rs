//! The decisions, each as a cause and its effect.

mod catch_ups;
mod cluster_model;
mod disruption;
mod handoffs;
mod histories;
mod leaving;
mod load;
mod recovery;
mod reporting;
mod rivals;
mod scenario;
mod steps;
mod store;
