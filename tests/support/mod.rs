//! Helpers for the test suites and the benchmarks. Each uses a part of them.
#![allow(dead_code, clippy::unwrap_used)]

pub mod cluster;
pub mod local_ring;
pub mod manifests;
pub mod net;
pub mod process;
pub mod ring_file;
pub mod route;
pub mod scripted;
pub mod sidecar;
pub mod store_writers;
pub mod stored_table;
pub mod wait;
