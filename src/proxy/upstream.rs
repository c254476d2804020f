//! The members' side: connections, their pools, and what the sidecar has seen of members' health.

mod connection;
mod http1_driver;
mod node_check;
mod peer;
mod pool;
mod send_error;
mod stream;

pub use peer::Peer;
pub use pool::{Pool, PooledConnection};
pub use send_error::{Processed, SendError};
