//! Starts and stops the proxy, and brings each connection to a worker's router or guard.
//!
//! A connection goes from `listener` to a `worker`, where `connection` serves it.

mod connection;
mod followers;
mod handler;
mod http1;
mod http2;
mod lifecycle;
mod listener;
mod refusal;
mod ring_handlers;
mod rings;
mod shared;
mod stream;
mod worker;

pub use lifecycle::Proxy;
