//! The words for where the traffic lands.

use crate::api::conditions::{Explanation, Reason};
use crate::api::spec::RingSpec;
use crate::plan::{LoadReport, LoadVerdict};
use crate::ring::MAX_REPLICAS;
use crate::ring::routing::Read;

/// Whether the load is level, and if it is not, why and what to do.
pub fn load(report: &LoadReport, spec: &RingSpec) -> Explanation {
    let busiest = format!(
        "the busiest member, {}, gets {:.2} times its share of the requests",
        report.busiest_member, report.busiest
    );
    match report.verdict {
        LoadVerdict::Level => Reason::WithinTolerance.with_message(busiest),
        LoadVerdict::WithinNoise => Reason::WithinNoise.with_message(format!(
            "{busiest}, which chance or rounding to whole partitions can explain"
        )),
        LoadVerdict::Swinging => Reason::Swinging.with_message(format!(
            "{busiest}; the traffic has been changing often, so the table is levelled for its \
             mean, and follows this change only if it lasts"
        )),
        LoadVerdict::Levelling if spec.rebalance.paused => Reason::Levelling.with_message(format!(
            "{busiest}; the changes that will help wait while rebalance.paused is true"
        )),
        LoadVerdict::Levelling => Reason::Levelling.with_message(format!(
            "{busiest}; the table is being changed, as fast as the limits allow"
        )),
        LoadVerdict::HotWrites { partition, shares } => Reason::HotWrites.with_message(format!(
            "the writes to partition {partition} alone are {shares:.2} times a member's share, and \
             cannot be spread, and {busiest}; split its hot key in the application, or give one \
             member more weight and the means to match; if it has several hot keys, multiply \
             partitions"
        )),
        LoadVerdict::HotReads { partition, shares } => Reason::HotReads.with_message(format!(
            "the reads of partition {partition} alone give a member {shares:.2} times its share; \
             {}",
            advice_for_hot_reads(spec)
        )),
        LoadVerdict::MembersDown => Reason::MembersDown.with_message(format!(
            "{busiest}; members that are down leave their requests to others, and their \
             partitions cannot change; bring them back"
        )),
        LoadVerdict::Constrained if spec.routing.read == Read::Nearest => Reason::Constrained
            .with_message(format!(
                "{busiest}, and no change helps; with read: Nearest, each zone's members take that \
                 zone's reads, so spread the callers as the weights are, or write another read"
            )),
        LoadVerdict::Constrained => Reason::Constrained.with_message(format!(
            "{busiest}, and no change helps that keeps the spread and the cap on a member's \
             replicas, which is 1.5 times its share or else maxOverload; even out the domains' \
             weights, multiply partitions, or raise maxOverload or load.tolerance"
        )),
    }
}

fn advice_for_hot_reads(spec: &RingSpec) -> &'static str {
    let max_replicas = spec.load.as_ref().and_then(|load| load.max_replicas);
    let may_widen = spec.handoff.is_none() && spec.routing.read != Read::Quorum;
    match max_replicas {
        Some(count) if count < MAX_REPLICAS => {
            "raise load.maxReplicas, or cache its hot key in the callers"
        }
        None if may_widen && spec.replicas > 1 && spec.routing.read == Read::Primary => {
            "if any replica can answer, write read: LeastLoaded; if the members are caches that \
             fill themselves, set load.maxReplicas; otherwise cache its hot key in the callers"
        }
        None if may_widen => {
            "if the members are caches that fill themselves, set load.maxReplicas; otherwise \
             cache its hot key in the callers"
        }
        _ => "split its hot key in the application, or cache it in the callers",
    }
}
