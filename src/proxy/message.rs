//! The parts of an HTTP message: headers, request bodies, and the proxy's own error responses.

mod activity;
mod body_buffer;
mod error;
pub mod headers;
mod limits;
mod request_body;
mod request_head;

pub use activity::{ActiveRequest, ConnectionActivity, RequestTracker};
pub use body_buffer::ReaderId;
pub use error::{Cause, ErrorFormat, ProxyError, Responder};
pub use limits::{MAX_HEAD_BYTES, STREAM_WINDOW};
pub use request_body::{BodyReader, RequestBody};
pub use request_head::{RequestHead, is_read};
