//! Where the traffic lands after a step.

use super::verdict::{LevellingProgress, LoadVerdict, VerdictInputs, rounded};
use crate::plan::load::LoadPlan;
use crate::plan::load::member_loads::MemberLoads;
use crate::plan::load::request_model::RequestModel;
use crate::plan::load::tolerance::Tolerance;
use crate::plan::model::member_index::MemberIndex;
use crate::plan::pacing::PacedStep;
use crate::ring::load::{HOT_SHARES, HotPartition, MAX_HOT_LISTED, MeasuredLoad};
use crate::ring::{MemberId, Row, Table};

/// In a table with few partitions, a hot one must also have this many times the mean partition's.
const HOT_OVER_MEAN: f64 = 2.0;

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
        load_plan: &LoadPlan<'_>,
        members: &MemberIndex,
        target: &Table,
        step: &PacedStep<'_>,
    ) -> Option<Self> {
        let latest_model = load_plan.latest_model.as_ref();
        let model = latest_model.or(load_plan.model.as_ref())?;
        let planned = MemberLoads::new(&step.table, members, model, f64::INFINITY);
        let actual = after_failover(&planned, &step.table, members, model);
        let by_ratio = |&left: &MemberId, &right: &MemberId| {
            actual.ratio(left).total_cmp(&actual.ratio(right))
        };
        let busiest = actual.active().max_by(by_ratio)?;

        let handoffs = step.handoffs.as_ref();
        let has_handoffs = handoffs.is_some_and(|handoffs| handoffs.open_count() > 0);
        let progress = if latest_model.is_some() {
            LevellingProgress::WaitingForTraffic
        } else if has_handoffs || load_plan.is_cut_short || step.table != *target {
            LevellingProgress::UnderWay
        } else {
            LevellingProgress::Finished
        };
        let inputs = VerdictInputs {
            table: &step.table,
            members,
            model,
            planned: &planned,
            actual: &actual,
            tolerance: Tolerance::new(load_plan.shaping, model),
            progress,
        };

        let figure = |member| {
            (
                members.name(member).to_owned(),
                rounded(actual.ratio(member).max(0.0)),
            )
        };
        Some(Self {
            measured: MeasuredLoad {
                members: actual.active().map(figure).collect(),
                hot: hot_partitions(model),
            },
            busiest_member: members.name(busiest).to_owned(),
            busiest: rounded(actual.ratio(busiest)),
            verdict: inputs.verdict(busiest),
        })
    }
}

/// The loads as they are, with the requests for members that are down at the next replica.
fn after_failover(
    planned: &MemberLoads,
    table: &Table,
    members: &MemberIndex,
    model: &RequestModel<'_>,
) -> MemberLoads {
    let mut actual = planned.clone();
    let is_down = |&member: &MemberId| members.is_down(member);
    if !(0..members.count() as MemberId).any(|member| is_down(&member)) {
        return actual;
    }
    for (partition, row) in table.rows().enumerate() {
        if row.iter().any(is_down) {
            let live: Row = row.iter().copied().filter(|one| !is_down(one)).collect();
            model.parts(partition, row, |member, part| actual.remove(member, part));
            model.parts_after_failover(partition, row, &live, |member, part| {
                actual.add(member, part);
            });
        }
    }
    // Requests that nobody takes make no other member's share smaller.
    actual.with_shares_of(planned)
}

fn hot_partitions(model: &RequestModel<'_>) -> Vec<HotPartition> {
    let traffic = model.traffic;
    let threshold = f64::max(
        HOT_SHARES * model.mean_share,
        HOT_OVER_MEAN * (model.mean_reads + model.mean_writes),
    );
    let all = 0..traffic.partitions();
    let mut hot: Vec<usize> = all.filter(|&one| traffic.of(one) > threshold).collect();
    hot.sort_by(|&left, &right| traffic.of(right).total_cmp(&traffic.of(left)));

    let in_shares = |partition: usize| HotPartition {
        partition,
        reads: rounded(traffic.reads[partition] / model.mean_share),
        writes: rounded(traffic.writes[partition] / model.mean_share),
    };
    hot.into_iter()
        .take(MAX_HOT_LISTED)
        .map(in_shares)
        .collect()
}
