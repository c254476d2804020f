//! The members' side: connections, their pools, and what the sidecar has seen of members' health.

mod background_check;
mod connector;
mod dead_node;
mod health;
mod http1;
mod http2;
mod peer;
mod pending_connection;
mod pool;
mod pooled_connection;
mod send_error;

pub use connector::{Connector, is_local_shortage};
pub use dead_node::DeadNodeDetector;
pub use health::{Availability, RequestClass};
pub use peer::Peer;
pub use pending_connection::PendingConnection;
pub use pool::{Pool, Protocol, Sharing};
pub use pooled_connection::PooledConnection;
pub use send_error::SendError;
