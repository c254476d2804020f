//! Reads a [Ringway](crate::Ring) ring and looks keys up in it, for programs that route by
//! themselves.
//!
//! Depend on this crate with `default-features = false`. The default `cli` feature builds the
//! `ringway` binary, and brings in kube, hyper and tokio, which [`Ring`] does not need.
//!
//! ```
//! let ring = ringway::Ring::open("tests/fixtures/format-1.ring")?;
//! let first_live = ring.members(b"user-42").find_map(|member| ring.address(member));
//! assert!(first_live.is_some());
//! # Ok::<(), ringway::Error>(())
//! ```

#[cfg(feature = "cli")]
mod api;
#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod cluster;
#[cfg(feature = "cli")]
mod headers;
#[cfg(feature = "cli")]
mod log_target;
#[cfg(feature = "cli")]
mod operator;
#[cfg(feature = "cli")]
mod ownership;
#[cfg(feature = "cli")]
mod plan;
#[cfg(feature = "cli")]
mod proxy;
#[cfg(feature = "cli")]
mod replication;
// The library alone only reads rings. The rest of this module is there for the binary.
#[cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]
mod ring;
#[cfg(feature = "cli")]
mod service;

pub use ring::file::{Error, Ring};

/// The `ringway` binary's entry point. It is not part of the library's interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as __main;
