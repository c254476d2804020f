//! The real binary: its commands, the proxy on real sockets, and the operator on a real API server.
#![allow(clippy::unwrap_used, clippy::print_stdout)]

#[path = "../support/mod.rs"]
mod support;

mod callers;
mod calls;
mod chart;
mod commands;
mod confined_writes;
mod exclusive;
mod gateway;
mod generated;
mod handoff;
mod monitoring;
mod operator;
mod proxy;
mod replication;
