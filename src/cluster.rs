//! Reading from Kubernetes: what the operator, the proxy and the commands share.

mod client;
pub mod config_maps;
pub mod outage;
pub mod provenance;
pub mod reflector;
mod retry_after;

pub use client::{Cluster, ClusterOptions, Error, call};
