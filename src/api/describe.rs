//! The words for findings and problems, shared by the Ring's status and `ringway plan`.

use super::RingSpec;
use super::membership::{Fault, Membership, Problem};
use crate::plan::{Finding, Report, State};
use crate::ring::Millis;
use k8s_openapi::jiff::Timestamp;

/// A reason for programs, and a sentence for people.
pub type Note = (&'static str, String);

pub fn finding(finding: &Finding) -> Note {
    match finding {
        Finding::NoMembers => (
            "NoMembers",
            "no Ready pod matches the selector, so the table is left as it is".into(),
        ),
        Finding::AllWeightsZero => (
            "AllWeightsZero",
            "every weight is 0, so the table is left as it is".into(),
        ),
        Finding::TooFewMembers { members, replicas } => (
            "TooFewMembers",
            format!(
                "each partition has {members} of its {replicas} replicas, as only that many members have weight"
            ),
        ),
        Finding::SpreadDecides {
            members,
            member,
            share,
            by_weight,
        } => (
            "SpreadDecides",
            format!(
                "spread over domains, not weight, decides the shares of {members} members: {member} is due {share:.1} \
                 replicas, and by weight alone {by_weight:.1}; even out the domains' weights, or set maxOverload"
            ),
        ),
        Finding::SpreadEased { partitions } => (
            "SpreadEased",
            format!(
                "{partitions} partitions give up their even spread, to stay within maxOverload"
            ),
        ),
        Finding::TooCoarse { percent, suggested } => {
            let advice = suggested
                .map_or("bring the weights closer together".to_owned(), |count| {
                    format!("write partitions: {count}, or a maxPartitions of that many")
                });
            (
                "TooCoarse",
                format!(
                    "rounding to whole replicas can put a member {percent:.1}% off its share; {advice}"
                ),
            )
        }
        Finding::PartitionsDoNotFit { wanted, stored } => (
            "PartitionsDoNotFit",
            format!(
                "partitions: {wanted} is ignored, as the table has {stored}; write a multiple or a divisor of that"
            ),
        ),
        Finding::ResizeWithHandoff { stored } => (
            "ResizeWithHandoff",
            format!(
                "partitions is ignored: with handoff, the table keeps the {stored} that it has"
            ),
        ),
        Finding::Merging { partitions, apart } => (
            "Merging",
            format!(
                "merging into {partitions} partitions: {} are together, and {apart} not yet",
                partitions - apart
            ),
        ),
    }
}

pub fn problem(Problem { pod, fault, joined }: &Problem, spec: &RingSpec) -> Note {
    let outcome = if *joined {
        "it keeps its last good one"
    } else {
        "it has not joined"
    };
    match fault {
        Fault::Weight(text) => {
            let text: String = text.chars().take(64).collect();
            let label = &spec.weight_label;
            let rule = "write 0, or a number from 0.001 to 1000000";
            (
                "InvalidWeight",
                format!(
                    "pod {pod} has {label}: {text:?}, which is not a weight ({rule}); {outcome}"
                ),
            )
        }
        Fault::Port => {
            let port = serde_json::Value::from(spec.port.clone());
            (
                "MissingPort",
                format!("pod {pod} has no port named {port}; {outcome}"),
            )
        }
        Fault::Tier(tier) => (
            "MissingTopology",
            format!(
                "pod {pod} has no {tier} label, nor has its Node; it keeps its last one, or else shares a domain with \
                 all that have none"
            ),
        ),
    }
}

pub fn frozen(membership: &Membership, spec: &RingSpec) -> Note {
    let (down, up) = (membership.count(State::Down), membership.count(State::Up));
    let (reason, cause) = match membership.lost_zone(spec) {
        Some(zone) => ("ZoneDown", format!("all of zone {zone}")),
        None => ("TooManyDown", "more than maxDown".to_owned()),
    };
    let advice = "to remove them anyway, set spec.rebalance.maxDown to 100%";
    (
        reason,
        format!(
            "{down} of {} members are down ({cause}), so none is removed; {advice}",
            down + up
        ),
    )
}

/// What, besides the limits, keeps the moves that are left from being made.
pub fn held_up(membership: &Membership, report: &Report, spec: &RingSpec) -> Option<Note> {
    let (reason, why) = if report.handoffs_open > 0 {
        return Some((
            "HandingOff",
            format!("{} partitions are being handed over", report.handoffs_open),
        ));
    } else if report.moves_left + report.primary_changes_left == 0 {
        return None;
    } else if spec.rebalance.paused {
        ("Paused", "moves wait while rebalance.paused is true")
    } else if membership.rolling {
        (
            "RolloutInProgress",
            "balancing waits for a Deployment to finish rolling, for at most 10m",
        )
    } else if report.next_step_at.is_none() {
        ("WaitingForMembers", "moves wait for members that are down")
    } else {
        return None;
    };
    Some((reason, why.to_owned()))
}

/// RFC 3339, to the second, rounded up so that what is due then really is.
pub fn time(at: Millis) -> String {
    Timestamp::from_second((at + 999).div_euclid(1000))
        .map(|time| time.to_string())
        .unwrap_or_default()
}
