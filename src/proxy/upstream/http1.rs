//! HTTP/1 toward members. hyper does all of it, except for the bodies of event streams.

mod chunks;
mod connection;
mod driver;
mod event_stream;
mod stream;

pub use connection::{Http1Connection, Reuse};
pub use driver::without_waking;
pub use event_stream::{EventStreamBody, is_event_stream};
pub use stream::SpeaksHttp2;
