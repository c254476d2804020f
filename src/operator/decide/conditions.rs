//! One function for each condition, which gives its reason and message. The first cause that
//! applies wins.
//!
//! A condition's status follows from its reason, as `api/conditions.rs` lists them. A new function
//! here is called from `set_all_conditions` in `status.rs`.

use super::endpoints::Members;
use super::outcome::Publication;
use crate::api::conditions::{Explanation, Reason};
use crate::api::describe;
use crate::operator::state::ring::ACCEPT_LOSS_ANNOTATION;
use crate::plan::{Finding, State};
use crate::ring::{Layout, Millis, view};

const MAX_PROBLEMS_NAMED: usize = 5;
const MAX_PARTITIONS_NAMED: usize = 20;

pub fn ready(publication: &Publication) -> Explanation {
    if publication.live_replicas() == 0 {
        let message = "no member that holds a replica is up; check the pods, and the selector";
        return Reason::NoMemberUp.with_message(message);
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
            Finding::SpreadDecides { .. } | Finding::TooCoarse { .. }
        )
    });
    match distortion {
        Some(finding) => describe::finding(finding),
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
    if let Some(why) = &members.ignored_routing {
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

/// `None` for a Ring without `handoff`, which has no such condition.
pub fn handoffs_sound(publication: &Publication, now: Millis) -> Option<Explanation> {
    let layout = &publication.plan.layout;
    if layout.handoffs.is_none() || publication.members.spec.handoff.is_none() {
        return None;
    }
    let explanation = match (data_loss(layout), overdue_handoffs(publication, now)) {
        (Some(loss), Some(overdue)) => {
            Reason::DataMayBeMissing.with_message(format!("{loss}. {overdue}"))
        }
        (Some(loss), None) => Reason::DataMayBeMissing.with_message(loss),
        (None, Some(overdue)) => Reason::Stuck.with_message(overdue),
        (None, None) => {
            Reason::Sound.with_message("no hand-off is overdue, and each had a fit source")
        }
    };
    Some(explanation)
}

/// Names the partitions that may lack writes, if any do, and says how to accept that.
fn data_loss(layout: &Layout) -> Option<String> {
    let last_loss = layout.handoffs.as_ref()?.losses.last()?;
    let partitions = layout.partitions_at_risk();

    let named = partitions.iter().take(MAX_PARTITIONS_NAMED);
    let mut list = named.map(u32::to_string).collect::<Vec<_>>().join(", ");
    if partitions.len() > MAX_PARTITIONS_NAMED {
        list.push_str(", ...; `ringway show` lists all");
    }
    Some(format!(
        "{} partitions moved with no fit source, and may lack writes ({list}); once that is dealt \
         with, annotate the Ring with {ACCEPT_LOSS_ANNOTATION}={}-{}",
        partitions.len(),
        layout.id,
        last_loss.version
    ))
}

/// Counts the hand-offs that are overdue, if any are, and says what the first one waits for.
fn overdue_handoffs(publication: &Publication, now: Millis) -> Option<String> {
    let layout = &publication.plan.layout;
    let overdue: Vec<_> = layout
        .open_handoffs()
        .iter()
        .filter(|handoff| {
            publication
                .overdue_at(handoff)
                .is_some_and(|due| due <= now)
        })
        .collect();
    let first = overdue.first()?;

    let names = view::handoff(layout, first);
    let (awaited, action) = match first.copy {
        Some(_) => (names.incoming, "copy"),
        None => (names.from, "confirm"),
    };
    let waits_for = if awaited.is_empty() {
        "a source that is down".to_owned()
    } else {
        format!("{} to {action}", awaited.join(", "))
    };
    let call_error = awaited.iter().find_map(|&name| {
        let error = publication.call_errors.get(name)?;
        Some(format!(" ({name}: {error})"))
    });

    Some(format!(
        "{} hand-offs are overdue; partition {} waits for {waits_for}{}",
        overdue.len(),
        first.partition,
        call_error.unwrap_or_default()
    ))
}
