//! Decides when a terminating member's `preStop` hook lets its application stop.

use crate::ring::table::contains;
use crate::ring::{Endpoint, Layout, MemberId, Millis, Ring, Termination};
use std::fmt;

/// How long the operator has to notice that the pod is terminating. It outlasts a change of leader.
const UNMARKED_WAIT: Millis = 30_000;
/// The same for a pod that was down already, which the operator may yet want to copy from.
const DOWN_WAIT: Millis = 1_000;
/// One period of a default readiness probe, so that a single failed one costs no data.
const SUCCESSOR_WAIT: Millis = 10_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Departure {
    Go(Reason),
    /// Go for this reason, if it still holds after so long.
    GoAfter(Reason, Millis),
    /// Its partitions are being handed over. Only the pod's grace period limits this wait.
    HandingOver,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reason {
    NoGuard,
    NoRing,
    NoHandoff,
    HoldsNothing,
    Down,
    Stopping,
    NoSuccessor,
    NeverMarked,
    OwnsNothing,
    StillOwner,
}

impl fmt::Display for Reason {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::NoGuard => "this sidecar guards no member",
            Self::NoRing => "this sidecar has no ring",
            Self::NoHandoff => "the Ring has no handoff",
            Self::HoldsNothing => "this member holds and gains no partition",
            Self::Down => "the ring shows this member down, and not leaving",
            Self::Stopping => "the ring shows this member stopping, with nothing to wait for",
            Self::NoSuccessor => "there is no live member to hand partitions to",
            Self::NeverMarked => "the ring has not shown this member terminating within 30 s",
            Self::OwnsNothing => "the operator knows that this member owns nothing",
            Self::StillOwner => "the operator has not heard this guard let go, within the lease",
        })
    }
}

pub fn decide(ring: &Ring, member: &str) -> Departure {
    if ring.layout.handoffs.is_none() {
        return Departure::Go(Reason::NoHandoff);
    }
    let endpoint = ring.endpoints.member(member);
    let Some(endpoint) = endpoint.filter(|_| has_partitions(&ring.layout, member)) else {
        return Departure::Go(Reason::HoldsNothing);
    };

    match endpoint.termination {
        Some(Termination::Leaving) if has_successor(ring, member) => Departure::HandingOver,
        // Only a ring that has marked the pod is recent enough to show its replacement.
        Some(Termination::Leaving) if expects_successor(ring) => {
            Departure::GoAfter(Reason::NoSuccessor, SUCCESSOR_WAIT)
        }
        Some(Termination::Leaving) => Departure::Go(Reason::NoSuccessor),
        Some(Termination::Stopping) => Departure::Go(Reason::Stopping),
        None if endpoint.down_since.is_some() => Departure::GoAfter(Reason::Down, DOWN_WAIT),
        None => Departure::GoAfter(Reason::NeverMarked, UNMARKED_WAIT),
    }
}

fn has_partitions(layout: &Layout, member: &str) -> bool {
    let Some(index) = layout.index_of(member) else {
        return false;
    };
    let member = index as MemberId;
    let holds = layout.table.rows().any(|row| contains(row, member));
    let mut handoffs = layout.open_handoffs().iter();
    holds || handoffs.any(|handoff| contains(&handoff.newcomers, member))
}

fn has_successor(ring: &Ring, leaver: &str) -> bool {
    let can_take_over = |endpoint: &Endpoint| {
        let is_running = endpoint.running_address().is_some();
        // The endpoints are written first, so a new member may have no weight in the table yet.
        let listed = ring.layout.member(&endpoint.name);
        let has_weight = listed.is_none_or(|member| member.weight > 0.0);
        endpoint.name != leaver && is_running && has_weight && endpoint.termination.is_none()
    };
    ring.endpoints.members.iter().any(can_take_over)
}

/// Whether a member is down, with nothing to say that it will not be back.
fn expects_successor(ring: &Ring) -> bool {
    ring.endpoints.members.iter().any(|endpoint| {
        let is_in_doubt = endpoint.missing_since.is_some() || endpoint.suspended;
        endpoint.down_since.is_some() && !endpoint.is_leaving() && !is_in_doubt
    })
}
