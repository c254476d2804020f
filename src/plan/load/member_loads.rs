//! The requests that each member takes, against its share of them.

use super::request_model::RequestModel;
use crate::plan::model::member_index::MemberIndex;
use crate::plan::shares::quota::EPSILON;
use crate::ring::{MemberId, Table};

/// A member's *ratio* is its requests over its share. Only active members have one.
#[derive(Clone)]
pub struct MemberLoads {
    /// A part that is over this is *large*: too large to be placed wherever there is a little room.
    pub large_part: f64,
    /// By member.
    requests: Vec<f64>,
    /// By member: those of its requests that are in large parts.
    in_large_parts: Vec<f64>,
    /// By active member: its fraction of the total weight.
    fractions: Vec<f64>,
    largest_fraction: f64,
    total: f64,
}

impl MemberLoads {
    /// The loads with every member up. Health never moves data, so it has no place in a plan.
    pub fn new(
        table: &Table,
        members: &MemberIndex,
        model: &RequestModel<'_>,
        large_part: f64,
    ) -> Self {
        let mut loads = Self::none(members, large_part);
        for (partition, row) in table.rows().enumerate() {
            model.parts(partition, row, |member, part| loads.add(member, part));
        }
        loads
    }

    fn none(members: &MemberIndex, large_part: f64) -> Self {
        let weights = members.active().iter().map(|member| member.weight);
        let total_weight: f64 = weights.clone().sum();
        Self {
            large_part,
            requests: vec![0.0; members.count()],
            in_large_parts: vec![0.0; members.count()],
            largest_fraction: weights.clone().fold(0.0, f64::max) / total_weight,
            fractions: weights.map(|weight| weight / total_weight).collect(),
            total: 0.0,
        }
    }

    #[inline]
    pub fn add(&mut self, member: MemberId, part: f64) {
        self.change(member, part, 1.0);
    }

    pub fn remove(&mut self, member: MemberId, part: f64) {
        self.change(member, part, -1.0);
    }

    #[inline]
    fn change(&mut self, member: MemberId, part: f64, sign: f64) {
        if part > self.large_part {
            self.in_large_parts[usize::from(member)] += sign * part;
        }
        self.requests[usize::from(member)] += sign * part;
        self.total += sign * part;
    }

    pub fn active(&self) -> impl Iterator<Item = MemberId> + Clone + use<> {
        0..self.fractions.len() as MemberId
    }

    pub fn with_shares_of(self, other: &Self) -> Self {
        Self {
            total: other.total,
            ..self
        }
    }

    pub fn requests(&self, member: MemberId) -> f64 {
        self.requests[usize::from(member)]
    }

    pub fn share(&self, member: MemberId) -> f64 {
        self.total * self.fractions[usize::from(member)]
    }

    pub fn ratio(&self, member: MemberId) -> f64 {
        self.requests(member) / self.share(member)
    }

    /// The ratio that a member would have with its large parts alone.
    pub fn large_ratio(&self, member: MemberId) -> f64 {
        self.in_large_parts[usize::from(member)] / self.share(member)
    }

    /// A transfer of this much would put even the heaviest member where `donor` is now.
    pub fn most_in_one_transfer(&self, donor: MemberId) -> f64 {
        self.large_ratio(donor) * self.largest_share() * (1.0 - EPSILON)
    }

    pub fn largest_share(&self) -> f64 {
        self.total * self.largest_fraction
    }

    /// The ratio that is left for the others, once those have what their large parts put over 1.
    pub fn common_ratio(&self) -> f64 {
        let mut requests_left = self.total;
        let mut shares_left = self.total;
        for member in self.active().filter(|&one| self.large_ratio(one) > 1.0) {
            requests_left -= self.in_large_parts[usize::from(member)];
            shares_left -= self.share(member);
        }
        (requests_left / shares_left).clamp(0.0, 1.0)
    }

    /// The mean square, by weight, of how much further than `aim` each ratio is from 1.
    pub fn imbalance(&self, aim: f64) -> f64 {
        let excess = |member| ((self.ratio(member) - 1.0).abs() - aim).max(0.0);
        let square = |member| excess(member).powi(2) * self.fractions[usize::from(member)];
        self.active().map(square).sum()
    }
}
