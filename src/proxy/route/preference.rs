//! Which of a partition's members a request would rather go to.

use crate::proxy::upstream::RequestClass;
use crate::ring::Layout;
use crate::ring::routing::Read;

#[derive(Clone, Copy, PartialEq)]
pub enum Preference {
    /// In the row's order.
    Primary,
    Nearest,
    LeastLoaded(Ties),
    /// Each has the same chance.
    Random,
}

/// Who wins among members that are equally good.
#[derive(Clone, Copy, PartialEq)]
pub enum Ties {
    FirstInRow,
    Random,
}

impl Preference {
    /// What `read` asks for, unless the ring has `load`. The planner then counts on a row's members
    /// getting equal parts of its reads, if it is widened or `read` is `LeastLoaded`.
    pub fn new(read: Read, class: RequestClass, layout: &Layout, partition: usize) -> Self {
        // A pinned read is never spread, so that a room's WebSockets still meet on one member.
        let may_spread = class == RequestClass::Read && layout.load.is_some();
        match read {
            _ if may_spread && layout.is_widened(partition) => Self::Random,
            Read::Primary | Read::Quorum => Self::Primary,
            Read::Nearest => Self::Nearest,
            Read::LeastLoaded if may_spread => Self::LeastLoaded(Ties::Random),
            Read::LeastLoaded => Self::LeastLoaded(Ties::FirstInRow),
        }
    }

    pub fn ties(self) -> Ties {
        match self {
            Self::Primary | Self::Nearest => Ties::FirstInRow,
            Self::LeastLoaded(ties) => ties,
            Self::Random => Ties::Random,
        }
    }
}
