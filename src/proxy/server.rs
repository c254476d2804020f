//! Starts and stops the proxy, and brings each connection to a worker's router or guard.
//!
//! A connection goes from `listener` to a `worker`, where `connection` serves it.

mod connection;
mod event_stream;
mod handler;
mod http1;
mod http2;
mod lifecycle;
mod listener;
mod port;
mod refusal;
mod shared;
mod stream;
mod worker;

pub use lifecycle::Proxy;
