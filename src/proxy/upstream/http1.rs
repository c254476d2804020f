//! HTTP/1 toward members. hyper does all of it, except for event streams and long bodies.

mod chunks;
mod connection;
mod detached;
mod driver;
mod event_stream;
mod long_body;
mod stream;

pub use connection::{Http1Connection, Reuse};
pub use driver::without_waking;
pub use event_stream::{EventStreamBody, is_event_stream};
pub use long_body::{LongBody, is_long};
pub use stream::SpeaksHttp2;
