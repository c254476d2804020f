//! HTTP/2 toward members, with h2.

mod connection;
mod stream;

pub use connection::{Http2Connection, StreamSlot};
pub use stream::send;
