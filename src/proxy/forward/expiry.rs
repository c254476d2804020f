//! Decides when an open stream must end because its key belongs to another member.

use super::context::ForwardContext;
use crate::ownership::messages::Term;
use crate::proxy::message::{Cause, ProxyError};
use crate::proxy::state::{FenceEntry, Permit, Snapshot};
use crate::proxy::upstream::{Peer, RequestClass};
use crate::ring::MemberId;
use crate::ring::table::contains;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::sleep;

/// No change of the ring announces that this sidecar has stopped passing a member over.
const RETURN_CHECK_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub enum Expiry {
    /// At a caller's sidecar: a drain time after it stops sending the key to the stream's member.
    WhenMoved(Assignment),
    /// At a guard: when the fence cancels it.
    WhenCancelled(Rc<FenceEntry>),
    /// At a caller's sidecar, under `exclusive`: a drain time after another owner is named. The
    /// guard has cut the stream by then, unless it is stopped or cut off.
    WhenReplaced(Term),
    /// At a guard, under `exclusive`.
    WhenPermitEnds(Rc<Permit>),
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
    failover: Option<Rc<FailedOver>>,
}

struct FailedOver {
    /// The names of the members that the stream would have gone to, had they been well.
    from: Vec<String>,
    class: RequestClass,
}

impl Expiry {
    pub fn check_not_cancelled(&self) -> Result<(), ProxyError> {
        match self {
            Self::WhenCancelled(entry) if entry.is_cancelled() => Err(self.error()),
            Self::WhenPermitEnds(permit) if permit.has_ended() => Err(self.error()),
            _ => Ok(()),
        }
    }

    /// Resolves, with the error for the caller, once the stream must end.
    pub async fn expired(&self, context: &ForwardContext) -> ProxyError {
        match self {
            Self::WhenMoved(assignment) => assignment.drained(context).await,
            Self::WhenCancelled(entry) => entry.cancelled().await,
            // Boxed, or every tunnel would pay for their size.
            Self::WhenReplaced(_) => Box::pin(self.drained_after_replacement(context)).await,
            Self::WhenPermitEnds(permit) => Box::pin(permit.ended()).await,
            Self::Never => std::future::pending().await,
        }
        self.error()
    }

    /// Resolves once a later term has begun. Nothing passes the old owner's guard after that.
    pub(super) async fn replaced(&self, context: &ForwardContext) {
        let Self::WhenReplaced(term) = self else {
            return std::future::pending().await;
        };
        let has_later_term = |snapshot: &Snapshot| {
            let grant = snapshot.owners().and_then(|it| it.grant(term.partition));
            grant.is_some_and(|grant| grant.epoch != term.epoch)
        };
        context.ring.wait_until(has_later_term).await;
    }

    async fn drained_after_replacement(&self, context: &ForwardContext) {
        self.replaced(context).await;
        sleep(context.drain_time.current(&context.ring)).await;
    }

    fn error(&self) -> ProxyError {
        let detail = match self {
            Self::WhenPermitEnds(_) => "the key has moved, or this member's lease has ended",
            _ => "the key now belongs to another member; connect again",
        };
        ProxyError::new(Cause::Moved, detail)
    }
}

impl Assignment {
    pub fn new(snapshot: &Snapshot, key_hash: u64, member: MemberId, chosen_as: ChosenAs) -> Self {
        let row = snapshot.row(snapshot.partition(key_hash));
        let was_replica = contains(row, member);
        let depends_on_primary = chosen_as == ChosenAs::Primary || !was_replica;
        let primary = if depends_on_primary {
            row.first()
        } else {
            None
        };
        Self {
            key_hash,
            member: snapshot.peer(member).clone(),
            was_replica,
            primary: primary.map(|&primary| snapshot.peer(primary).clone()),
            failover: None,
        }
    }

    /// Makes the stream end, too, once one of these members is back.
    pub fn failed_over_from(&mut self, members: Vec<String>, class: RequestClass) {
        self.failover = Some(Rc::new(FailedOver {
            from: members,
            class,
        }));
    }

    fn is_misplaced(&self, snapshot: &Snapshot) -> bool {
        let row = snapshot.row(snapshot.partition(self.key_hash));
        let is_named = |member: MemberId, peer: &Peer| snapshot.peer(member).name == peer.name;
        let is_primary = |peer: &Peer| row.first().is_some_and(|&first| is_named(first, peer));
        if is_primary(&self.member) && self.primary.is_some() {
            return false;
        }

        let is_replica = row.iter().any(|&member| is_named(member, &self.member));
        let lost_replica = self.was_replica && !is_replica;
        let primary_changed = self
            .primary
            .as_deref()
            .is_some_and(|primary| !is_primary(primary));
        lost_replica || primary_changed || self.is_better_member_back(snapshot, row)
    }

    fn is_better_member_back(&self, snapshot: &Snapshot, row: &[MemberId]) -> bool {
        let Some(failover) = &self.failover else {
            return false;
        };
        let partition = snapshot.partition(self.key_hash);
        let mut members = failover
            .from
            .iter()
            .filter_map(|name| snapshot.member_id(name));
        members.any(|member| {
            let is_still_better = contains(row, member) || !self.was_replica;
            is_still_better
                && snapshot.is_up(member)
                && snapshot.may_serve_alone(partition, member, failover.class)
                && snapshot.peer(member).may_be_back(failover.class)
        })
    }

    /// One caller that connects again is enough for a trial, so the other streams stay open.
    fn renew_overdue_trials(&self, snapshot: &Snapshot) {
        let names = self.failover.iter().flat_map(|failover| &failover.from);
        for member in names.filter_map(|name| snapshot.member_id(name)) {
            snapshot.peer(member).renew_overdue_trial();
        }
    }

    /// Resolves a drain time after the stream became misplaced, if it still is by then.
    async fn drained(&self, context: &ForwardContext) {
        let mut changes = context.ring.subscribe();
        let is_misplaced = |snapshot: &Arc<Snapshot>| self.is_misplaced(snapshot);
        loop {
            let misplaced_in = changes.borrow_and_update().clone().filter(is_misplaced);
            if let Some(drain_time) =
                misplaced_in.map(|snapshot| context.drain_time.under(&snapshot))
            {
                sleep(drain_time).await;
                if let Some(snapshot) = context.ring.get().filter(is_misplaced) {
                    self.renew_overdue_trials(&snapshot);
                    return;
                }
            } else if self.failover.is_some() {
                sleep(RETURN_CHECK_INTERVAL).await;
            } else {
                // It fails only without a sender, and the context holds one.
                let _ = changes.changed().await;
            }
        }
    }
}
