//! Reads from a request's headers who sent it, and under which version of the ring.

use crate::headers::{
    RINGWAY_CHANGED, RINGWAY_EPOCH, RINGWAY_HANDOFF, RINGWAY_PARTITION, RINGWAY_ROLE,
    RINGWAY_STAMP, RINGWAY_VERSION,
};
use crate::ownership::messages::Term;
use crate::proxy::message::RequestHead;
use crate::replication::admission::{Request, RequestKind};
use crate::replication::write::Role;
use http::{HeaderMap, HeaderName};
use std::str::FromStr;

/// No member holds this, so a request that names no partition is refused.
const NO_PARTITION: usize = usize::MAX;

#[derive(Clone, Copy)]
pub enum Sender {
    /// A caller's sidecar, which routed the request.
    Sidecar(Routed),
    /// The operator, or a newcomer that copies.
    Handoff { version: u64 },
}

/// What a sidecar's headers say of a request.
#[derive(Clone, Copy)]
pub struct Routed {
    pub version: u64,
    partition: usize,
    last_change: Option<u64>,
    epoch: Option<u64>,
    has_stamp: bool,
    /// A follower may not refuse a write, since the partition's current members have accepted it.
    pub role: Role,
}

impl Sender {
    pub fn of(headers: &HeaderMap) -> Option<Self> {
        // Sidecars always send a version, so a caller cannot pass its request off as a hand-off's.
        if let Some(version) = parse_header(headers, RINGWAY_VERSION) {
            return Some(Self::Sidecar(Routed::of(headers, version)));
        }
        let version = parse_header(headers, RINGWAY_HANDOFF)?;
        Some(Self::Handoff { version })
    }
}

impl Routed {
    fn of(headers: &HeaderMap, version: u64) -> Self {
        let role = match headers.get(RINGWAY_ROLE) {
            Some(role) if role == "incoming" => Role::Follower,
            _ => Role::Voter,
        };
        Self {
            version,
            partition: parse_header(headers, RINGWAY_PARTITION).unwrap_or(NO_PARTITION),
            last_change: parse_header(headers, RINGWAY_CHANGED),
            epoch: parse_header(headers, RINGWAY_EPOCH),
            has_stamp: headers.contains_key(RINGWAY_STAMP),
            role,
        }
    }

    /// `None` unless it was routed by a record of owners.
    pub fn term(self) -> Option<Term> {
        Some(Term {
            partition: self.partition,
            epoch: self.epoch?,
        })
    }

    pub fn request(self, head: &RequestHead) -> Request {
        let kind = if !head.is_read {
            RequestKind::Write
        } else if head.offers_upgrade {
            RequestKind::Upgrade
        } else {
            RequestKind::Read
        };
        Request {
            partition: self.partition,
            version: self.version,
            last_change: self.last_change,
            kind,
            has_stamp: self.has_stamp,
        }
    }
}

fn parse_header<T: FromStr>(headers: &HeaderMap, name: HeaderName) -> Option<T> {
    let text = headers.get(name)?.to_str().ok()?;
    text.parse().ok()
}
