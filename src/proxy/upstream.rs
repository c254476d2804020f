//! The members' side: connections, their pools, and what the sidecar has seen of members' health.

mod connector;
mod health;
mod http1;
mod http2;
mod liveness;
mod peer;
mod pool;
mod pooled_connection;
mod send_error;

pub use connector::{Connector, is_local_shortage};
pub use health::{Purpose, Standing};
pub use http1::is_event_stream;
pub use liveness::Liveness;
pub use peer::Peer;
pub use pool::{Pool, Protocol};
pub use pooled_connection::PooledConnection;
pub use send_error::SendError;
