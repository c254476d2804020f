//! Bodies: how they arrive, how a request's is kept for retries, and how they are sent on HTTP/2.

mod buffer;
mod byte_queue;
mod hold;
mod http2_receive;
mod http2_send;
mod incoming;
mod prefetched;
mod request;
mod whole_messages;

pub use buffer::ReaderId;
pub use hold::{Hold, Release};
pub use http2_receive::{Http2Body, ResetOnDrop};
pub use http2_send::{BodySender, ReadAhead, SendBodyError};
pub use incoming::{Error as BodyError, IncomingBody, SplicedBody};
pub use prefetched::Prefetched;
pub use request::{BodyReader, RequestBody};
pub use whole_messages::WholeMessages;
