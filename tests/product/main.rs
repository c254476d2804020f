//! The real binary: its commands, the proxy on real sockets, and the operator on a real API server.
#![allow(clippy::unwrap_used, clippy::print_stdout)]

mod support;

mod chart;
mod commands;
mod generated;
mod guard;
mod handoff;
mod input_files;
mod operator_faults;
mod operator_members;
mod operator_storage;
mod proxy_endings;
mod proxy_failures;
mod proxy_life;
mod proxy_protocols;
mod proxy_replicas;
mod resource;
