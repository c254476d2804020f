//! What a test tells a member to do, and what the member records.

use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use tokio::sync::watch;

/// What a member does with the requests that come from now on.
#[derive(Clone, Copy, Default)]
pub enum Behavior {
    #[default]
    Normal,
    /// Answers this many seconds after it has read the request.
    Slow(f64),
    Status(u16),
    /// In trailers, after its headers.
    GrpcStatus(u16),
    /// In its headers, which end the response.
    GrpcRefusal(u16),
    NeverAnswers,
    NeverReads,
    ReadsThenCloses,
    /// Resets each HTTP/2 stream with `REFUSED_STREAM`.
    RefusesStreams,
}

/// A request that a member has read to its end.
#[derive(Clone, Default)]
pub struct ReceivedRequest {
    /// Its `x-id` header.
    pub id: String,
    pub body_length: usize,
}

#[derive(Default)]
pub struct MemberState {
    pub name: String,
    pub behavior: Mutex<Behavior>,
    /// While this is true, requests are read and recorded, but not answered.
    pub holds_responses: watch::Sender<bool>,
    pub requests: Mutex<Vec<ReceivedRequest>>,
    pub connections: AtomicUsize,
    /// Each request holds a receiver, until it is answered or cancelled.
    pub open_requests: watch::Sender<()>,
}
