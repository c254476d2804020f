//! Reads a [Ringway](crate::Ring) ring and looks keys up in it, for programs that route by themselves.
//!
//! ```
//! let ring = ringway::Ring::open("tests/fixtures/format-1.ring")?;
//! let first_live = ring.members(b"user-42").find_map(|member| ring.address(member));
//! assert!(first_live.is_some());
//! # Ok::<(), ringway::Error>(())
//! ```

mod api;
mod cli;
mod cluster;
mod operator;
mod plan;
mod proxy;
mod ring;
mod service;

pub use ring::file::{Error, Ring};

/// The `ringway` binary's entry point. It is not part of the library's interface.
#[doc(hidden)]
pub use cli::main as __main;
