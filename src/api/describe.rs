//! The words for findings and problems, shared by the Ring's status and `ringway plan`.

mod load;

pub use load::load;

use super::conditions::{Explanation, Reason};
use super::membership::{Membership, PodProblem, PodProblemKind};
use super::pod::REFILL_ANNOTATION;
use super::spec::RingSpec;
use crate::plan::{Finding, Report, State};
use crate::ring::Millis;
use k8s_openapi::jiff::Timestamp;

const MAX_QUOTED_CHARS: usize = 64;
const MAX_NAMES: usize = 20;

/// Why the table is not simply what the spec and the weights ask for.
pub fn finding(finding: &Finding) -> Explanation {
    match finding {
        Finding::NoMembers => Reason::NoMembers.with_message(
            "no Ready pod matches the selector and has a valid weight and port, so the table is \
             left as it is",
        ),
        Finding::AllWeightsZero => {
            Reason::AllWeightsZero.with_message("every weight is 0, so the table is left as it is")
        }
        Finding::TooFewMembers { members, replicas } => Reason::TooFewMembers.with_message(format!(
            "each partition has {members} of its {replicas} replicas, as only that many members \
             have weight"
        )),
        Finding::SpreadDecides {
            members,
            member,
            share,
            by_weight,
        } => Reason::SpreadDecides.with_message(format!(
            "spread over domains, not weight, decides the shares of {members} members: {member} \
             is due {share:.1} replicas, and by weight alone {by_weight:.1}; even out the \
             domains' weights, or set maxOverload"
        )),
        Finding::SpreadEased { partitions } => Reason::SpreadEased.with_message(format!(
            "{partitions} partitions give up their even spread, to stay within maxOverload"
        )),
        Finding::TooCoarse { percent, suggested } => too_coarse(*percent, *suggested),
        Finding::Uneven {
            members,
            member,
            holds,
            share,
        } => Reason::Uneven.with_message(format!(
            "the strategy's shares are uneven: {members} members are over 1% off theirs, and \
             {member} is {:.1}% off, with {holds} replicas for a due of {share:.1}; strategy: \
             Partition gives exact shares",
            (f64::from(*holds) / share - 1.0).abs() * 100.0
        )),
        Finding::PartitionsDoNotFit { wanted, stored } => {
            Reason::PartitionsDoNotFit.with_message(format!(
                "partitions: {wanted} is ignored, as the table has {stored}; write a multiple or \
                 a divisor of that"
            ))
        }
        Finding::ResizeWithHandoff { stored } => Reason::ResizeWithHandoff.with_message(format!(
            "partitions is ignored: with handoff, the table keeps the {stored} that it has"
        )),
        Finding::Merging { partitions, apart } => Reason::Merging.with_message(format!(
            "merging into {partitions} partitions: {} are together, and {apart} not yet",
            partitions - apart
        )),
    }
}

fn too_coarse(percent: f64, suggested_partitions: Option<usize>) -> Explanation {
    let advice = match suggested_partitions {
        Some(count) => format!("write partitions: {count}, or a maxPartitions of that many"),
        None => "bring the weights closer together".to_owned(),
    };
    Reason::TooCoarse.with_message(format!(
        "shares can be uneven: rounding to whole replicas can put a member {percent:.1}% off its \
         share; {advice}"
    ))
}

/// What is wrong with a pod, and what becomes of it.
pub fn problem(problem: &PodProblem, spec: &RingSpec) -> Explanation {
    let pod = &problem.pod;
    let outcome = if problem.joined {
        "it keeps its last good one"
    } else {
        "it has not joined"
    };

    match &problem.kind {
        PodProblemKind::InvalidWeight(text) => {
            let text = quoted(text);
            let label = &spec.weight_label;
            let rule = "write 0, or a number from 0.001 to 1000000";
            Reason::InvalidWeight.with_message(format!(
                "pod {pod} has {label}: {text}, which is not a weight ({rule}); {outcome}"
            ))
        }
        PodProblemKind::MissingPort => {
            let port = serde_json::Value::from(spec.port.clone());
            let message = format!("pod {pod} has no port named {port}; {outcome}");
            Reason::MissingPort.with_message(message)
        }
        PodProblemKind::MissingTopology(tier) => Reason::MissingTopology.with_message(format!(
            "pod {pod} has no {tier} label, nor has its Node; it keeps its last one, or else \
             shares a domain with all that have none"
        )),
        PodProblemKind::RefillIgnored => Reason::RefillIgnored.with_message(format!(
            "pod {pod} has {REFILL_ANNOTATION}, which is ignored, as the Ring has no handoff.path"
        )),
    }
}

/// Why the ring is frozen, if it is.
pub fn frozen(membership: &Membership, spec: &RingSpec) -> Option<Explanation> {
    if !membership.endpoints.frozen {
        return None;
    }
    let down = membership.count(State::Down);
    let members = down + membership.count(State::Up);
    let (reason, cause) = match membership.lost_zone(spec) {
        Some(zone) => (Reason::ZoneDown, format!("all of zone {zone}")),
        None => (Reason::TooManyDown, "more than maxDown".to_owned()),
    };
    let mut message = format!(
        "{down} of {members} members are down ({cause}), so none is removed; to remove them \
         anyway, set spec.rebalance.maxDown to 100%"
    );
    let endpoints = membership.endpoints.members.iter();
    let missing = endpoints.filter(|member| member.missing_since.is_some());
    if let count @ 1.. = missing.count() {
        message += &format!(
            ". {count} have no pod and no known owner that would make one, and time out all the \
             same"
        );
    }
    Some(reason.with_message(message))
}

/// What the remaining moves wait for, if it is something other than the limits.
pub fn delay(membership: &Membership, report: &Report, spec: &RingSpec) -> Option<Explanation> {
    if report.handoffs_open > 0 {
        let message = format!(
            "{} partitions are being handed over or caught up",
            report.handoffs_open
        );
        return Some(Reason::HandingOff.with_message(message));
    }
    if report.moves_left + report.primary_changes_left == 0 {
        return None;
    }
    if spec.rebalance.paused {
        return Some(Reason::Paused.with_message("moves wait while rebalance.paused is true"));
    }
    if membership.rolling && !membership.is_cold_start() {
        let message = "balancing waits for a Deployment to finish rolling, for at most 10m";
        return Some(Reason::RolloutInProgress.with_message(message));
    }
    if report.next_step_at.is_none() {
        let message = "moves wait for members that are down";
        return Some(Reason::WaitingForMembers.with_message(message));
    }
    None
}

/// The start of a user's invalid value, in quotes.
pub fn quoted(text: &str) -> String {
    let start: String = text.chars().take(MAX_QUOTED_CHARS).collect();
    format!("{start:?}")
}

/// A list for a message, such as `a, b, c and 7 more`.
pub fn names<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    first_names(names, MAX_NAMES)
}

/// The same list, cut short after `limit` names.
pub fn first_names<'a>(names: impl IntoIterator<Item = &'a str>, limit: usize) -> String {
    let mut names = names.into_iter();
    let first: Vec<&str> = names.by_ref().take(limit).collect();
    match names.count() {
        0 => first.join(", "),
        rest => format!("{} and {rest} more", first.join(", ")),
    }
}

/// A time in RFC 3339, rounded down to the second.
pub fn time(time: Millis) -> String {
    Timestamp::from_second(time.div_euclid(1000))
        .map(|timestamp| timestamp.to_string())
        .unwrap_or_default()
}

/// A time in RFC 3339, rounded up to the second, so that what is due then really is.
pub fn due_time(due: Millis) -> String {
    time(due + 999)
}
