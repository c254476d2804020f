//! The parts of an HTTP message: headers, bodies, and the proxy's own error responses.

mod activity;
mod body;
mod error;
pub mod grpc;
pub mod headers;
mod limits;
mod request_head;

pub use activity::{ActiveRequest, ConnectionActivity, ConnectionId, RequestTracker};
pub use body::{
    BodyError, BodyReader, BodySender, Hold, Http2Body, IncomingBody, Prefetched, ReadAhead,
    ReaderId, Release, RequestBody, ResetOnDrop, SendBodyError, SplicedBody, WholeMessages,
};
pub use error::{Cause, ErrorFormat, MemberNames, ProxyError, Responder};
pub use limits::{MAX_HEAD_BYTES, MAX_JUDGED_BYTES, MAX_SEND_BUFFER_BYTES, STREAM_WINDOW};
pub use request_head::{RequestHead, is_read};
