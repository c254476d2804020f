//! One function for each condition, which gives its reason and message. The first cause that
//! applies wins.
//!
//! A condition's status follows from its reason, as `api/conditions.rs` lists them. A new function
//! here is called from `set_all_conditions` in `status.rs`.

mod handoffs;
mod load;
mod operator;
mod owners;
mod sidecars;

pub use handoffs::handoffs_sound;
pub use load::load_level;
pub use operator::{blocking_fault, operator_healthy};
pub use owners::{exclusive, owned};
pub use sidecars::sidecars_current;

use super::endpoints::Members;
use super::outcome::Publication;
use crate::api::conditions::{Explanation, Reason};
use crate::api::describe;
use crate::api::status::OwnersStatus;
use crate::plan::{Finding, State};

const MAX_PROBLEMS_NAMED: usize = 5;

pub fn ready(publication: &Publication, owners: Option<&OwnersStatus>) -> Explanation {
    if let Some(why) = &publication.members.ignored_spec
        && why.reason == Reason::InvalidSpec
    {
        return why.clone();
    }
    if publication.live_replicas() == 0 {
        let message = "no member that holds a replica is up; check the pods, and the selector";
        return Reason::NoMemberUp.with_message(message);
    }
    let members = &publication.members;
    let has_an_owner = owners.is_some_and(|owners| owners.unowned < members.spec.partitions);
    if members.membership.endpoints.exclusive && !has_an_owner {
        let message = "no partition has an owner; the Owned condition says why";
        return Reason::NoOwners.with_message(message);
    }
    Reason::Published.with_message("the table is published, and sidecars can route")
}

pub fn balanced(publication: &Publication) -> Explanation {
    let report = &publication.plan.report;
    if report.is_balanced() {
        return Reason::NoMovesLeft.with_message("no move is left");
    }
    let obstacle = publication.finding(|finding| {
        matches!(
            finding,
            Finding::NoMembers | Finding::AllWeightsZero | Finding::Merging { .. }
        )
    });
    if let Some(finding) = obstacle {
        return describe::finding(finding);
    }

    let members = &publication.members;
    let pace = describe::delay(&members.membership, report, &members.spec)
        .unwrap_or_else(|| Reason::Moving.with_message("they go as fast as the limits allow"));
    pace.reason.with_message(format!(
        "{} moves and {} changes of primary are left; {}",
        report.moves_left, report.primary_changes_left, pace.message
    ))
}

pub fn replicated(publication: &Publication) -> Explanation {
    let too_few = publication.finding(|finding| matches!(finding, Finding::TooFewMembers { .. }));
    if let Some(finding) = too_few {
        return describe::finding(finding);
    }

    let missing = publication.missing_replicas();
    if missing > 0 {
        let reason = if publication.members.membership.count(State::Down) > 0 {
            Reason::MembersDown
        } else {
            Reason::Filling
        };
        let message = format!("{missing} replicas are on a member that is down, or on none");
        return reason.with_message(message);
    }

    let eased = publication.finding(|finding| matches!(finding, Finding::SpreadEased { .. }));
    if let Some(finding) = eased {
        return describe::finding(finding);
    }
    Reason::AllReplicasUp.with_message("every partition has all its replicas, up and evenly spread")
}

pub fn proportional(publication: &Publication) -> Explanation {
    let distortion = publication.finding(|finding| {
        matches!(
            finding,
            Finding::SpreadDecides { .. } | Finding::TooCoarse { .. } | Finding::Uneven { .. }
        )
    });
    match distortion {
        Some(finding) => describe::finding(finding),
        None if publication.load.is_some() => Reason::ByWeight.with_message(
            "weight decides each member's share of the requests, and its replicas follow from that",
        ),
        None => Reason::ByWeight.with_message("weight alone decides what each member is due"),
    }
}

pub fn frozen(members: &Members) -> Explanation {
    describe::frozen(&members.membership, &members.spec).unwrap_or_else(|| {
        Reason::NotFrozen.with_message("a member that stays down for removeAfter is removed")
    })
}

pub fn members_valid(members: &Members) -> Explanation {
    let problems = &members.membership.problems;
    let named: Vec<Explanation> = problems
        .iter()
        .take(MAX_PROBLEMS_NAMED)
        .map(|problem| describe::problem(problem, &members.spec))
        .collect();
    let reason = match named.first() {
        Some(first) => first.reason,
        None if !members.can_read_nodes => Reason::PodLabelsOnly,
        None => return Reason::Valid.with_message("every member has a weight, a port and a place"),
    };

    let mut sentences: Vec<String> = named.into_iter().map(|problem| problem.message).collect();
    if problems.len() > MAX_PROBLEMS_NAMED {
        sentences.push(format!("and {} more", problems.len() - MAX_PROBLEMS_NAMED));
    }
    if !members.can_read_nodes {
        sentences.push("the operator may not read Nodes, so only pods' labels are used".to_owned());
    }
    reason.with_message(sentences.join(". "))
}

/// `findings` is the planner's, and is empty before the first table.
pub fn spec_valid(members: &Members, findings: &[Finding]) -> Explanation {
    if let Some(why) = &members.ignored_spec {
        return why.clone();
    }
    let ignored_partitions = findings.iter().find(|finding| {
        matches!(
            finding,
            Finding::PartitionsDoNotFit { .. } | Finding::ResizeWithHandoff { .. }
        )
    });
    match ignored_partitions {
        Some(finding) => describe::finding(finding),
        None => Reason::Valid.with_message("the whole spec is in force"),
    }
}
