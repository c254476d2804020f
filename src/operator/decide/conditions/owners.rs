//! The conditions of a Ring with `exclusive`: whether a partition has at most one owner, and whether
//! it has one.

use crate::api::conditions::{Explanation, Reason};
use crate::api::describe;
use crate::ownership::inputs::RoutingMode;
use crate::ownership::summary::{Summary, Unfit};
use crate::ring::owners::Promise;
use std::collections::BTreeSet;

const FIRST_WAIT: &str = "the record of owners is new, so the operator waits 62 s, until any lease \
    under an earlier one has ended";

pub fn exclusive(summary: &Summary) -> Explanation {
    if let Some(explanation) = unfit_members(summary) {
        return explanation;
    }
    if summary.promise == Promise::InForce {
        return Reason::InForce.with_message("at most one member serves a partition at any moment");
    }
    if summary.waits_for_earlier_leases {
        return waiting_for_leases(summary);
    }
    guards_unconfirmed(summary)
}

pub fn owned(summary: &Summary) -> Explanation {
    if summary.waits_for_earlier_leases {
        return waiting_for_leases(summary);
    }
    let unowned = summary.unowned.len();
    if !summary.revoked_from.is_empty() {
        return Reason::ChangingOwners.with_message(format!(
            "{unowned} partitions have no owner until the guards of {} have let go, or their \
             leases have ended",
            names(&summary.revoked_from)
        ));
    }
    if unowned > 0 && summary.promise == Promise::Starting && summary.has_fit_guard {
        return guards_unconfirmed(summary);
    }
    if unowned > 0 {
        let members = summary.without_lease.keys().cloned().collect();
        return Reason::NoFitMember.with_message(format!(
            "{unowned} partitions have no owner, and wait for a member that is up and whose guard \
             reports a lease{}",
            first_problem(summary, &members)
        ));
    }
    if !summary.owners_without_lease.is_empty() {
        return Reason::OwnersUnconfirmed.with_message(format!(
            "{} may not be serving, and keep their partitions until another member has been heard \
             from instead{}",
            names(&summary.owners_without_lease),
            first_problem(summary, &summary.owners_without_lease)
        ));
    }
    Reason::AllOwned.with_message("every partition has an owner")
}

fn guards_unconfirmed(summary: &Summary) -> Explanation {
    Reason::GuardsUnconfirmed.with_message(format!(
        "the guards of {} have yet to confirm that they serve only under a lease{}",
        names(&summary.unconfirmed),
        first_problem(summary, &summary.unconfirmed)
    ))
}

fn waiting_for_leases(summary: &Summary) -> Explanation {
    let meanwhile = match summary.routing_mode {
        RoutingMode::Table => "requests are routed as before",
        RoutingMode::Owners => "nobody serves",
    };
    Reason::WaitingForLeases.with_message(format!("{FIRST_WAIT}; until then {meanwhile}"))
}

fn unfit_members(summary: &Summary) -> Option<Explanation> {
    let worst = *summary.unfit.values().min()?;
    let members = summary.unfit.iter().filter(|&(_, &unfit)| unfit == worst);
    let members = describe::names(members.map(|(name, _)| name.as_str()));
    let (reason, why) = match worst {
        Unfit::NoGuard => (
            Reason::GuardMissing,
            "no guard answers at the Ring's port; annotate the pods with ringway.dev/guard, and \
             write port: ringway-guard",
        ),
        Unfit::OldGuard => (
            Reason::GuardTooOld,
            "their guards are too old for exclusive, and still serve old callers; restart those \
             pods",
        ),
        Unfit::CannotHoldLease => (
            Reason::GuardMisconfigured,
            "their guards need --pod-uid, and --ring instead of --ring-file",
        ),
    };
    Some(reason.with_message(format!("{members} own nothing, because {why}")))
}

fn first_problem(summary: &Summary, members: &BTreeSet<String>) -> String {
    let mut problems = summary.without_lease.iter();
    match problems.find(|(name, _)| members.contains(*name)) {
        Some((name, problem)) => format!(
            " ({name}: {problem}); guards must reach the API server, and the operator their ports"
        ),
        None => String::new(),
    }
}

fn names(members: &BTreeSet<String>) -> String {
    describe::names(members.iter().map(String::as_str))
}
