//! Sizes that apply toward both callers and members.

/// The most that a request's line and headers may take.
pub const MAX_HEAD_BYTES: usize = 64 << 10;

/// What one HTTP/2 stream may have in flight. A connection's window covers all of its streams, so
/// that none can starve another.
pub const STREAM_WINDOW: u32 = 256 << 10;

/// What one HTTP/2 stream may have waiting for its socket.
pub const MAX_SEND_BUFFER_BYTES: usize = 64 << 10;

/// How much of a member's response to a replicated write is read before it counts, by the caller's
/// sidecar and by a newcomer's guard alike. A member may send its headers before it has done the
/// write.
pub const MAX_JUDGED_BYTES: usize = 256 << 10;
