//! Whether the load is level after a step, and if not, why.

use crate::plan::load::member_loads::MemberLoads;
use crate::plan::load::request_model::RequestModel;
use crate::plan::load::tolerance::Tolerance;
use crate::plan::model::member_index::MemberIndex;
use crate::plan::shares::quota::EPSILON;
use crate::ring::{MemberId, Table};

/// Its figures are in shares.
#[derive(Clone, Debug, PartialEq)]
pub enum LoadVerdict {
    /// No member is over the tolerance.
    Level,
    /// One is, but by no more than chance or rounding to whole partitions can explain.
    WithinNoise,
    /// The traffic has been changing often, so the table follows it only if it stays as it is.
    Swinging,
    /// Changes that will help are under way, or wait for the limits.
    Levelling,
    /// One partition keeps a member over its share, mostly by its writes.
    HotWrites { partition: usize, shares: f64 },
    /// The same, mostly by its reads, and its row may be no wider.
    HotReads { partition: usize, shares: f64 },
    /// Members that are down have left their traffic to others, or keep a hot row from widening.
    MembersDown,
    /// No change helps that the spread and the cap on replicas allow.
    Constrained,
}

/// What a verdict is drawn from.
pub struct VerdictInputs<'a> {
    pub table: &'a Table,
    pub members: &'a MemberIndex,
    pub model: &'a RequestModel<'a>,
    /// With every member up.
    pub planned: &'a MemberLoads,
    pub actual: &'a MemberLoads,
    pub tolerance: Tolerance,
    pub progress: LevellingProgress,
}

/// How far the table has got in following the traffic.
pub enum LevellingProgress {
    /// The traffic has changed, and may yet change back.
    WaitingForTraffic,
    UnderWay,
    Finished,
}

impl VerdictInputs<'_> {
    pub fn verdict(&self, busiest: MemberId) -> LoadVerdict {
        let is_over = |member| self.tolerance.is_exceeded_by(self.actual, member);
        let is_over_as_planned = self.tolerance.is_exceeded_by(self.planned, busiest);
        let has_taken_over = self.actual.ratio(busiest) > self.planned.ratio(busiest) + EPSILON;
        let is_under_way = matches!(self.progress, LevellingProgress::UnderWay);

        if self.actual.ratio(busiest) <= self.tolerance.max_ratio() {
            LoadVerdict::Level
        } else if !is_under_way && !self.actual.active().any(is_over) {
            LoadVerdict::WithinNoise
        } else if let Some(hot_writes) = self.writes_beyond_any_member() {
            hot_writes
        } else if has_taken_over && !is_over_as_planned {
            LoadVerdict::MembersDown
        } else {
            match self.progress {
                LevellingProgress::WaitingForTraffic => LoadVerdict::Swinging,
                LevellingProgress::UnderWay => LoadVerdict::Levelling,
                LevellingProgress::Finished => self
                    .part_beyond(busiest)
                    .unwrap_or(LoadVerdict::Constrained),
            }
        }
    }

    fn writes_beyond_any_member(&self) -> Option<LoadVerdict> {
        let by_partition = self.model.traffic.writes.iter().enumerate();
        let (partition, &writes) = by_partition.max_by(|left, right| left.1.total_cmp(right.1))?;
        let is_too_hot = writes > self.planned.largest_share() * self.tolerance.max_ratio();
        is_too_hot.then(|| LoadVerdict::HotWrites {
            partition,
            shares: rounded(writes / self.model.mean_share),
        })
    }

    /// Names a partition that is over the member's share and most of its load, by the larger of its
    /// reads and its writes. If its row may still be wider, something else is in the way.
    fn part_beyond(&self, member: MemberId) -> Option<LoadVerdict> {
        let model = self.model;
        let share = self.planned.share(member);
        let half_its_load = self.planned.requests(member) / 2.0;
        let part_of = |partition| model.part_of(partition, self.table.row(partition), member);
        let hot = (0..self.table.partitions()).filter(|&one| model.traffic.of(one) > half_its_load);
        let partition = hot.max_by(|&left, &right| part_of(left).total_cmp(&part_of(right)))?;
        if part_of(partition) <= half_its_load.max(share) {
            return None;
        }

        let row = self.table.row(partition);
        let reads = model.reads_of(partition, row, member);
        let writes = part_of(partition) - reads;
        let shares = rounded(reads.max(writes) / share);
        if writes >= reads {
            return Some(LoadVerdict::HotWrites { partition, shares });
        }
        if model.max_replicas.is_none_or(|max| row.len() >= max) {
            return Some(LoadVerdict::HotReads { partition, shares });
        }
        let has_one_down = row.iter().any(|&one| self.members.is_down(one));
        has_one_down.then_some(LoadVerdict::MembersDown)
    }
}

/// To two decimal places.
pub fn rounded(figure: f64) -> f64 {
    (figure * 100.0).round() / 100.0
}
