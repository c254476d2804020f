//! The conditions of a Ring with `exclusive`: whether a partition has at most one owner, and
//! whether it has one.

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
    if !summary.unowned.is_empty() {
        return unowned(summary);
    }
    let owners = &summary.owners_without_lease;
    if !owners.is_empty() {
        return Reason::OwnersUnconfirmed.with_message(format!(
            "no lease has been reported by {}{}; an owner is replaced only by a member that \
             reports one",
            names(owners),
            first_problem(summary, owners)
        ));
    }
    Reason::AllOwned.with_message("every partition has an owner")
}

fn unowned(summary: &Summary) -> Explanation {
    let count = format!("partitions with no owner: {}", summary.unowned.len());
    if !summary.revoked_from.is_empty() {
        return Reason::ChangingOwners.with_message(format!(
            "{count}; waiting for {} to let go, or for the lease to end",
            names(&summary.revoked_from)
        ));
    }
    if summary.promise == Promise::Starting && summary.has_fit_guard {
        return guards_unconfirmed(summary);
    }

    let members = summary.without_lease.keys().cloned().collect();
    let problem = first_problem(summary, &members);
    Reason::NoFitMember.with_message(match summary.routing_mode {
        RoutingMode::Table => format!(
            "requests are routed as before, until a guard that knows exclusive answers{problem}"
        ),
        RoutingMode::Owners => {
            format!("{count}; no member is up and has a guard that reports a lease{problem}")
        }
    })
}

fn guards_unconfirmed(summary: &Summary) -> Explanation {
    Reason::GuardsUnconfirmed.with_message(format!(
        "waiting for {} to confirm that nothing is served without a lease{}",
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

/// It names every kind of problem, and takes its reason from the worst.
fn unfit_members(summary: &Summary) -> Option<Explanation> {
    let kinds: BTreeSet<Unfit> = summary.unfit.values().copied().collect();
    let (reason, _) = explain(*kinds.first()?);
    let sentence = |kind| {
        let members = summary.unfit.iter().filter(|&(_, &unfit)| unfit == kind);
        let members = describe::names(members.map(|(name, _)| name.as_str()));
        let (_, why) = explain(kind);
        format!("{members} cannot own partitions: {why}")
    };
    let sentences: Vec<String> = kinds.into_iter().map(sentence).collect();
    Some(reason.with_message(sentences.join(". ")))
}

fn explain(unfit: Unfit) -> (Reason, &'static str) {
    match unfit {
        Unfit::NoGuard => (
            Reason::GuardMissing,
            "no guard answers at the Ring's port; annotate the pods with ringway.dev/guard, and \
             write port: ringway-guard",
        ),
        Unfit::OldGuard => (
            Reason::GuardTooOld,
            "the guard is too old for exclusive, and still serves old callers; restart the pod",
        ),
        Unfit::CannotHoldLease => (
            Reason::GuardMisconfigured,
            "the guard needs its own pod's UID in --pod-uid, and --ring instead of --ring-file",
        ),
    }
}

fn first_problem(summary: &Summary, members: &BTreeSet<String>) -> String {
    let mut problems = summary.without_lease.iter();
    match problems.find(|(name, _)| members.contains(*name)) {
        Some((name, problem)) => format!(" ({name}: {problem})"),
        None => String::new(),
    }
}

fn names(members: &BTreeSet<String>) -> String {
    describe::names(members.iter().map(String::as_str))
}
