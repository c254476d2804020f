//! Other people's clients and servers, with their stock settings.
//!
//! The differential tests make the same calls directly, through a sidecar, and through a sidecar
//! and a guard, and compare what both ends saw.
#![allow(clippy::unwrap_used, clippy::print_stdout)]

#[path = "../support/mod.rs"]
mod support;

mod conformance;
mod differences;
mod differential;
mod grpc;
mod http;
mod peer;
