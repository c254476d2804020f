//! Whether the load is level after a step, and if not, why.

use crate::plan::load::delivery::Delivery;
use crate::plan::load::member_loads::MemberLoads;
use crate::plan::load::tolerance::Tolerance;
use crate::plan::model::member_index::MemberIndex;
use crate::ring::{MemberId, Table};

/// Its figures are in shares of the mean member.
#[derive(Clone, Debug, PartialEq)]
pub enum LoadVerdict {
    /// No member is over the tolerance.
    Level,
    /// One is, but by no more than chance or rounding to whole partitions can explain.
    WithinNoise,
    /// Changes that will help are under way, or wait for the limits.
    Levelling,
    /// One partition's writes are more than any member should take.
    HotWrites { partition: usize, shares: f64 },
    /// So is the part of its reads that one member gets, and its row may be no wider.
    HotReads { partition: usize, shares: f64 },
    /// Members that are down have left their traffic to others.
    MembersDown,
    /// No change helps that the spread and the cap on replicas allow.
    Constrained,
}

/// What a verdict is drawn from.
pub struct Evidence<'a> {
    pub table: &'a Table,
    pub members: &'a MemberIndex,
    pub delivery: &'a Delivery<'a>,
    pub loads: &'a MemberLoads,
    pub tolerance: Tolerance,
    /// The table has not reached its target.
    pub is_changing: bool,
}

impl Evidence<'_> {
    pub fn verdict(&self, busiest: MemberId) -> LoadVerdict {
        let is_over = |member| self.tolerance.is_over(self.loads, member);
        let is_down = |member| self.members.is_down(member);

        if self.loads.ratio(busiest) <= self.tolerance.max_ratio() {
            LoadVerdict::Level
        } else if !self.loads.active().any(is_over) {
            LoadVerdict::WithinNoise
        } else if let Some(hot_writes) = self.writes_beyond_any_member() {
            hot_writes
        } else if self.loads.active().any(is_down) {
            LoadVerdict::MembersDown
        } else if self.is_changing {
            LoadVerdict::Levelling
        } else {
            self.reads_beyond(busiest)
                .unwrap_or(LoadVerdict::Constrained)
        }
    }

    fn writes_beyond_any_member(&self) -> Option<LoadVerdict> {
        let by_partition = self.delivery.traffic.writes.iter().enumerate();
        let (partition, &writes) = by_partition.max_by(|left, right| left.1.total_cmp(right.1))?;
        let is_too_hot = writes > self.loads.largest_share() * self.tolerance.max_ratio();
        is_too_hot.then(|| LoadVerdict::HotWrites {
            partition,
            shares: rounded(writes / self.delivery.mean_share),
        })
    }

    /// Names the member's largest part of any partition's reads, if that alone is over its share.
    fn reads_beyond(&self, member: MemberId) -> Option<LoadVerdict> {
        let share = self.loads.share(member);
        let all_reads = &self.delivery.traffic.reads;
        let hot = (0..all_reads.len()).filter(|&partition| all_reads[partition] > share);
        let rows = hot.map(|partition| (partition, self.table.row(partition)));
        let part = |(partition, row)| (partition, self.delivery.reads_of(partition, row, member));
        let (partition, reads) = rows
            .map(part)
            .max_by(|left, right| left.1.total_cmp(&right.1))?;
        (reads > share).then(|| LoadVerdict::HotReads {
            partition,
            shares: rounded(reads / self.delivery.mean_share),
        })
    }
}

/// To two decimal places.
pub fn rounded(figure: f64) -> f64 {
    (figure * 100.0).round() / 100.0
}
