//! A guard's decisions: which requests it lets in, and which open ones a change has made stale.

use super::voters::{is_refilling, may_read_alone, needs_whole_row};
use crate::ring::routing::{Read, Write};
use crate::ring::{Layout, MemberId, Misrouted, Ring};

/// What a guard knows of a request that a sidecar has routed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Request {
    pub partition: usize,
    /// The version of the ring that routed it.
    pub version: u64,
    /// The partition's last change by that ring. Sidecars of the first release do not say.
    pub last_change: Option<u64>,
    pub kind: RequestKind,
    pub has_stamp: bool,
}

impl Request {
    fn is_from_old_sidecar(&self) -> bool {
        self.last_change.is_none()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RequestKind {
    Read,
    /// It is routed as a read, but the connection may then carry writes.
    Upgrade,
    Write,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Admit,
    /// Ask again under a newer ring.
    WaitForRing,
    Refuse(Refusal),
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error(transparent)]
    Misrouted(Misrouted),
    #[error("this member is catching up on that partition, and serves no read alone")]
    CatchingUp,
    #[error("this member is refilling, and the caller's sidecar is too old to know that")]
    Refilling,
    #[error(
        "the write has no Ringway-Stamp, because the caller's sidecar is too old for read: Quorum; \
         upgrade it"
    )]
    NoStamp,
}

/// What `member`'s guard does with a request, if its ring has the id that the request names.
pub fn judge(ring: &Ring, member: &str, request: &Request) -> Verdict {
    let layout = &ring.layout;
    if !knows_enough(layout, request) {
        return Verdict::WaitForRing;
    }
    if let Err(problem) = layout.admits(member, request.partition, request.version) {
        return Verdict::Refuse(Refusal::Misrouted(problem));
    }

    if request.is_from_old_sidecar()
        && let Some(refusal) = refusal_for_old_sidecar(ring, member, request)
    {
        return Verdict::Refuse(refusal);
    }
    Verdict::Admit
}

/// A guard that is behind may still know all that has happened to this one partition.
pub fn knows_enough(layout: &Layout, request: &Request) -> bool {
    if layout.version >= request.version {
        return true;
    }
    layout.handoffs.is_some() && request.last_change == Some(layout.last_change(request.partition))
}

/// A sidecar of the first release neither stamps writes nor knows that a member is behind.
fn refusal_for_old_sidecar(ring: &Ring, member: &str, request: &Request) -> Option<Refusal> {
    let layout = &ring.layout;
    let member = layout.index_of(member)? as MemberId;
    let partition = request.partition;
    let needs_stamp = ring.endpoints.routing.read == Read::Quorum;

    match request.kind {
        RequestKind::Read | RequestKind::Upgrade => {
            (!may_read_alone(ring, partition, member)).then_some(Refusal::CatchingUp)
        }
        RequestKind::Write if needs_stamp && !request.has_stamp => Some(Refusal::NoStamp),
        RequestKind::Write => {
            let write = ring.write_of(partition);
            let row = layout.table.row(partition);
            let others_suffice = write == Write::Quorum && !needs_whole_row(write, row);
            (others_suffice && is_refilling(ring, partition, member)).then_some(Refusal::Refilling)
        }
    }
}

/// Any change of its partition makes a write stale, but a read only if the member has lost it.
pub fn is_stale(layout: &Layout, member: &str, open: &Request) -> bool {
    if !layout.has_changed_since(open.partition, open.version) {
        return false;
    }
    match open.kind {
        RequestKind::Write | RequestKind::Upgrade => true,
        RequestKind::Read => !layout.holds_or_gains(member, open.partition),
    }
}

/// Whether an open request must end before an admitted one starts. Otherwise, after a switch, a
/// member could test a precondition before it has applied a write that the old members accepted.
///
/// An upgraded connection holds up nothing: it never ends by itself, and reaches only one member.
pub fn must_end_first(layout: &Layout, open: &Request, admitted: &Request) -> bool {
    let are_writes = open.kind == RequestKind::Write && admitted.kind == RequestKind::Write;
    are_writes
        && open.partition == admitted.partition
        && may_have_switched_since(layout, open.partition, open.version)
}

/// False if nothing has changed, or if all that has is that a hand-off or a catch-up has begun.
fn may_have_switched_since(layout: &Layout, partition: usize, version: u64) -> bool {
    let last_change_is_a_begin = layout
        .handoff_or_catch_up(partition)
        .is_some_and(|open| open.began_in_version == layout.last_change(partition));
    let has_only_begun = last_change_is_a_begin && layout.keeps_writes_from(partition, version);
    layout.has_changed_since(partition, version) && !has_only_begun
}
