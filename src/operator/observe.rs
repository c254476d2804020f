//! Observing: what a pass reads from the API server and from the members. Its one write is to
//! delete a ConfigMap that a deleted Ring left behind.

pub mod config_maps;
pub mod handoffs;
mod member_client;
mod pods;
mod sidecars;
pub mod watches;
pub mod workloads;
