//! Reads from a request's headers who sent it, and under which version of the ring.

use crate::ring::headers::{RINGWAY_HANDOFF, RINGWAY_PARTITION, RINGWAY_VERSION};
use http::{HeaderMap, HeaderName};
use std::str::FromStr;

/// No member holds this, so a request that names no partition is refused.
const NO_PARTITION: usize = usize::MAX;

#[derive(Clone, Copy)]
pub enum Sender {
    /// A caller's sidecar, which routed the request.
    Sidecar { version: u64, partition: usize },
    /// The operator, or a newcomer that copies.
    Handoff { version: u64 },
}

impl Sender {
    pub fn of(headers: &HeaderMap) -> Option<Self> {
        // Sidecars always send a version, so a caller cannot pass its request off as a hand-off's.
        if let Some(version) = parse_header(headers, RINGWAY_VERSION) {
            let partition = parse_header(headers, RINGWAY_PARTITION).unwrap_or(NO_PARTITION);
            return Some(Self::Sidecar { version, partition });
        }
        let version = parse_header(headers, RINGWAY_HANDOFF)?;
        Some(Self::Handoff { version })
    }

    pub fn version(self) -> u64 {
        match self {
            Self::Sidecar { version, .. } | Self::Handoff { version } => version,
        }
    }
}

fn parse_header<T: FromStr>(headers: &HeaderMap, name: HeaderName) -> Option<T> {
    let text = headers.get(name)?.to_str().ok()?;
    text.parse().ok()
}
