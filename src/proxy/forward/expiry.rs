//! Decides when an open stream must end because its partition has moved.

use super::context::ForwardContext;
use crate::proxy::message::{Cause, ProxyError};
use crate::proxy::state::{FenceEntry, Snapshot};
use crate::proxy::upstream::Peer;
use crate::ring::MemberId;
use crate::ring::table::contains;
use std::rc::Rc;
use std::sync::Arc;

#[derive(Clone)]
pub enum Expiry {
    /// At a caller's sidecar: a drain time after the ring stops sending its key to its member.
    WhenMoved(Assignment),
    /// At a guard: when the fence cancels it.
    WhenCancelled(Rc<FenceEntry>),
    /// For a hand-off's own call.
    Never,
}

/// Whether a stream's member was chosen by its place in the row, so that a new primary ends it.
#[derive(Clone, Copy, PartialEq)]
pub enum ChosenAs {
    Primary,
    AnyReplica,
}

/// Why a stream went to its member. It holds no table, as a stream may outlive many.
#[derive(Clone)]
pub struct Assignment {
    key_hash: u64,
    member: Arc<Peer>,
    was_replica: bool,
    /// The partition's primary at the time, if the choice of member followed from that.
    primary: Option<Arc<Peer>>,
}

impl Expiry {
    pub fn when_moved(
        snapshot: &Snapshot,
        key_hash: u64,
        member: MemberId,
        chosen_as: ChosenAs,
    ) -> Self {
        let row = snapshot.row(snapshot.partition(key_hash));
        let was_replica = contains(row, member);
        let depends_on_primary = chosen_as == ChosenAs::Primary || !was_replica;
        let primary = if depends_on_primary {
            row.first()
        } else {
            None
        };
        Self::WhenMoved(Assignment {
            key_hash,
            member: snapshot.peer(member).clone(),
            was_replica,
            primary: primary.map(|&primary| snapshot.peer(primary).clone()),
        })
    }

    pub fn check_not_cancelled(&self) -> Result<(), ProxyError> {
        match self {
            Self::WhenCancelled(entry) if entry.is_cancelled() => Err(moved_error()),
            _ => Ok(()),
        }
    }

    /// Resolves, with the error for the caller, once the stream must end.
    pub(super) async fn expired(self, context: Rc<ForwardContext>) -> ProxyError {
        match self {
            Self::WhenMoved(assignment) => assignment.drained(&context).await,
            Self::WhenCancelled(entry) => entry.cancelled().await,
            Self::Never => std::future::pending().await,
        }
        moved_error()
    }
}

fn moved_error() -> ProxyError {
    ProxyError::new(Cause::Moved, "the key's partition has moved; connect again")
}

impl Assignment {
    fn has_moved(&self, snapshot: &Snapshot) -> bool {
        let row = snapshot.row(snapshot.partition(self.key_hash));
        let is_named = |member: MemberId, peer: &Peer| snapshot.peer(member).name == peer.name;
        let is_primary = |peer: &Peer| row.first().is_some_and(|&first| is_named(first, peer));

        let is_replica = row.iter().any(|&member| is_named(member, &self.member));
        let lost_replica = self.was_replica && !is_replica;
        let primary_changed = self
            .primary
            .as_deref()
            .is_some_and(|primary| !is_primary(primary));
        lost_replica || (primary_changed && !is_primary(&self.member))
    }

    /// Resolves a drain time after a move, unless the partition has moved back by then.
    async fn drained(&self, context: &ForwardContext) {
        loop {
            context
                .ring
                .wait_until(|snapshot| self.has_moved(snapshot))
                .await;
            tokio::time::sleep(context.drain_time).await;
            if context
                .ring
                .get()
                .is_some_and(|snapshot| self.has_moved(&snapshot))
            {
                return;
            }
        }
    }
}
