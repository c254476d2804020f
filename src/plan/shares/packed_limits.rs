//! A fast test of a whole row against a spread that has few limits.
//!
//! One 128-bit word holds a small counter, a *lane*, for each limit. Adding one word for each of a
//! row's members counts the row in every domain at once, and two subtractions test all the bounds.

use super::spread::{DomainLimit, Spread};
use crate::ring::MemberId;

/// Room for a count of up to 16 replicas, and a guard bit above it.
const LANE_BITS: usize = 6;

pub struct PackedLimits {
    /// For each member, a 1 in the lane of each limit that covers it.
    member_counts: Vec<u128>,
    lows: u128,
    highs: u128,
    /// Each lane's top bit, which a subtraction clears if that lane goes below zero.
    guard_bits: u128,
}

impl PackedLimits {
    /// `None` if the limits do not fit in one word.
    pub fn new(spread: &Spread) -> Option<Self> {
        let limits = &spread.limits;
        if limits.len() * LANE_BITS > u128::BITS as usize {
            return None;
        }

        let member_counts = (0..spread.member_count() as MemberId)
            .map(|member| pack(limits, |limit| limit.covers(member).into()))
            .collect();
        Some(Self {
            member_counts,
            lows: pack(limits, |limit| limit.low),
            highs: pack(limits, |limit| limit.high),
            guard_bits: pack(limits, |_| 1 << (LANE_BITS - 1)),
        })
    }

    /// Whether a row is within every limit. The root's limit makes sure that the row is whole.
    pub fn allows(&self, row: &[MemberId]) -> bool {
        let mut counts = 0;
        for &member in row {
            let Some(member_count) = self.member_counts.get(usize::from(member)) else {
                return false;
            };
            counts += member_count;
        }

        let at_least_low = (counts | self.guard_bits) - self.lows;
        let at_most_high = (self.highs | self.guard_bits) - counts;
        at_least_low & at_most_high & self.guard_bits == self.guard_bits
    }
}

/// A word with one value for each limit, in that limit's lane.
fn pack(limits: &[DomainLimit], value: impl Fn(&DomainLimit) -> u8) -> u128 {
    let mut word = 0;
    for (lane, limit) in limits.iter().enumerate() {
        word += u128::from(value(limit)) << (lane * LANE_BITS);
    }
    word
}
