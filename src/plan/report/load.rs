//! Where the traffic lands after a step.

use super::verdict::{Evidence, LoadVerdict, rounded};
use crate::plan::load::Levelling;
use crate::plan::load::delivery::Delivery;
use crate::plan::load::member_loads::MemberLoads;
use crate::plan::load::tolerance::Tolerance;
use crate::plan::model::member_index::MemberIndex;
use crate::plan::pacing::PacedStep;
use crate::ring::load::{HotPartition, MeasuredLoad};
use crate::ring::{MemberId, Row, Table};

/// A partition is listed as hot if its requests are over this much of the mean member's share.
const HOT_SHARES: f64 = 0.5;
/// In a table with few partitions, it must also have this many times the mean partition's.
const HOT_OVER_MEAN: f64 = 2.0;
const MAX_HOT_LISTED: usize = 20;

#[derive(Clone, Debug, PartialEq)]
pub struct LoadReport {
    pub measured: MeasuredLoad,
    /// The member that is furthest over its share, and its requests over that share.
    pub busiest_member: String,
    pub busiest: f64,
    pub verdict: LoadVerdict,
}

impl LoadReport {
    /// `None` if the traffic is not known.
    pub(super) fn new(
        levelling: &Levelling<'_>,
        members: &MemberIndex,
        target: &Table,
        step: &PacedStep<'_>,
    ) -> Option<Self> {
        let delivery = levelling.delivery.as_ref()?;
        let loads = actual_loads(&step.table, members, delivery);
        if loads.total() <= 0.0 {
            return None;
        }
        let by_ratio =
            |&left: &MemberId, &right: &MemberId| loads.ratio(left).total_cmp(&loads.ratio(right));
        let busiest = loads.active().max_by(by_ratio)?;

        let handoffs = step.handoffs.as_ref();
        let has_handoffs = handoffs.is_some_and(|handoffs| handoffs.open_count() > 0);
        let evidence = Evidence {
            table: &step.table,
            members,
            delivery,
            loads: &loads,
            tolerance: Tolerance::new(levelling.shaping, delivery),
            is_changing: has_handoffs || levelling.is_cut_short || step.table != *target,
        };

        let figure = |member| {
            (
                members.name(member).to_owned(),
                rounded(loads.ratio(member)),
            )
        };
        Some(Self {
            measured: MeasuredLoad {
                members: loads.active().map(figure).collect(),
                hot: hot_partitions(delivery),
            },
            busiest_member: members.name(busiest).to_owned(),
            busiest: rounded(loads.ratio(busiest)),
            verdict: evidence.verdict(busiest),
        })
    }
}

/// The loads as they are, with the requests for members that are down at the next replica.
fn actual_loads(table: &Table, members: &MemberIndex, delivery: &Delivery<'_>) -> MemberLoads {
    let mut loads = MemberLoads::none(members, f64::INFINITY);
    let none_is_down = (0..members.count() as MemberId).all(|member| !members.is_down(member));
    for (partition, row) in table.rows().enumerate() {
        let add = |member, part| loads.add(member, part);
        if none_is_down {
            delivery.parts(partition, row, add);
        } else {
            let live: Row = row
                .iter()
                .copied()
                .filter(|&one| members.is_up(one))
                .collect();
            delivery.parts_after_failover(partition, row, &live, add);
        }
    }
    loads
}

fn hot_partitions(delivery: &Delivery<'_>) -> Vec<HotPartition> {
    let traffic = delivery.traffic;
    let threshold = f64::max(
        HOT_SHARES * delivery.mean_share,
        HOT_OVER_MEAN * (delivery.mean_reads + delivery.mean_writes),
    );
    let all = 0..traffic.partitions();
    let mut hot: Vec<usize> = all.filter(|&one| traffic.of(one) > threshold).collect();
    hot.sort_by(|&left, &right| traffic.of(right).total_cmp(&traffic.of(left)));

    let in_shares = |partition: usize| HotPartition {
        partition,
        reads: rounded(traffic.reads[partition] / delivery.mean_share),
        writes: rounded(traffic.writes[partition] / delivery.mean_share),
    };
    hot.into_iter()
        .take(MAX_HOT_LISTED)
        .map(in_shares)
        .collect()
}
