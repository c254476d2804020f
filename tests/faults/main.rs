//! Faults that take root to make: lost packets, and a real limit on memory.
#![allow(clippy::unwrap_used, clippy::print_stdout)]

#[path = "../support/mod.rs"]
mod support;

mod memory;
mod network;
