//! When a member's load is far enough from its share to change the table for it.
//!
//! Levelling starts when a member is outside the tolerance by more than chance explains, and goes
//! on until all are within half of it. The gap between the two keeps steady traffic from moving
//! anything.

use super::member_loads::MemberLoads;
use super::request_model::RequestModel;
use crate::plan::model::member_index::MemberIndex;
use crate::plan::model::shaping::Shaping;
use crate::ring::MemberId;
use crate::ring::load::Stage;

/// How many standard deviations are put down to chance. Giving up an exact table takes more proof
/// than adjusting one that traffic has shaped already.
const DEVIATIONS_IF_EXACT: f64 = 4.5;
const DEVIATIONS_IF_SHAPED: f64 = 3.0;

const MAX_AIM_FOR_JOINER: f64 = 0.025;

/// In a table with few partitions, a part is large only if it is this many times the mean.
const LARGE_OVER_MEAN: f64 = 4.0;

#[derive(Clone, Copy)]
pub struct Tolerance {
    /// As a fraction of a member's share.
    fraction: f64,
    deviations: f64,
    aim: f64,
    aim_for_joiner: f64,
    mean_share: f64,
    /// The most that one member can take of the mean partition.
    mean_part: f64,
}

impl Tolerance {
    pub fn new(shaping: &Shaping<'_>, model: &RequestModel<'_>) -> Self {
        let deviations = match shaping.stage {
            Stage::Exact => DEVIATIONS_IF_EXACT,
            Stage::Levelling | Stage::Settled => DEVIATIONS_IF_SHAPED,
        };
        let half = shaping.spec.tolerance / 2.0;
        // To aim nearer than the counts can tell would only follow their noise.
        let standard_deviation = 1.0 / model.mean_share.sqrt();
        Self {
            fraction: shaping.spec.tolerance,
            aim: half.max(standard_deviation),
            aim_for_joiner: half.min(MAX_AIM_FOR_JOINER).max(standard_deviation),
            deviations,
            mean_share: model.mean_share,
            mean_part: model.mean_reads + model.mean_writes,
        }
    }

    /// The highest ratio that the spec allows.
    pub fn max_ratio(self) -> f64 {
        1.0 + self.fraction
    }

    /// How near to its share levelling brings each member.
    pub fn aim(self) -> f64 {
        self.aim
    }

    /// A new member gets its share however wide the tolerance is.
    pub fn aim_for_joiner(self) -> f64 {
        self.aim_for_joiner
    }

    pub fn large_part(self) -> f64 {
        (self.fraction * self.mean_share).max(LARGE_OVER_MEAN * self.mean_part)
    }

    /// The members that are up, and are over or under the tolerance beyond doubt.
    pub fn outliers(self, loads: &MemberLoads, members: &MemberIndex) -> Vec<MemberId> {
        let common_ratio = loads.common_ratio();
        let is_outlier = |&member: &MemberId| {
            let is_under = loads.ratio(member) < common_ratio - self.margin(loads, member);
            members.is_up(member) && (is_under || self.is_exceeded_by(loads, member))
        };
        loads.active().filter(is_outlier).collect()
    }

    pub fn is_exceeded_by(self, loads: &MemberLoads, member: MemberId) -> bool {
        loads.ratio(member) > 1.0 + self.margin(loads, member)
    }

    /// Whether some outlier has come clearly nearer to its share. One that nothing can help, such
    /// as the holder of a hot key, must not keep the others moving.
    pub fn helps_any(
        self,
        outliers: &[MemberId],
        before: &MemberLoads,
        after: &MemberLoads,
    ) -> bool {
        outliers.iter().any(|&member| {
            let ratio = before.ratio(member);
            let gain = (ratio - after.ratio(member)) * (ratio - 1.0).signum();
            gain > self.aim() + self.noise(before, member)
        })
    }

    /// Exact shares are exact to within one partition, so less than that is never an imbalance.
    fn margin(self, loads: &MemberLoads, member: MemberId) -> f64 {
        let rounding = self.mean_part / loads.share(member);
        self.fraction.max(rounding) + self.noise(loads, member)
    }

    /// How far chance may put a member's ratio off. A count's variance is about the count itself.
    fn noise(self, loads: &MemberLoads, member: MemberId) -> f64 {
        let share = loads.share(member);
        self.deviations * loads.requests(member).max(share).sqrt() / share
    }
}
