//! Observing: what a pass reads from the API server, the members and the sidecars. Its one write
//! is to delete a ConfigMap that a deleted Ring left behind.

mod admin_client;
pub mod config_maps;
pub mod guards;
pub mod handoffs;
mod load;
mod member_client;
mod pods;
mod sidecars;
pub mod watches;
pub mod workloads;
