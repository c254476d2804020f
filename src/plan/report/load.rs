//! Where the traffic lands after a step.

use crate::ring::load::MeasuredLoad;

#[derive(Clone, Debug, PartialEq)]
pub struct LoadReport {
    pub measured: MeasuredLoad,
    /// The member that is furthest over its share, and its requests over that share.
    pub busiest_member: String,
    pub busiest: f64,
    pub verdict: LoadVerdict,
}

/// Whether the load is level, and why not. Figures are in shares of the mean member.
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
