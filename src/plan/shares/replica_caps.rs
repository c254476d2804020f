//! The most replicas that a member may hold, when its traffic decides how many it gets.

use super::fair_shares::FairShares;
use super::overload::member_caps;
use super::quota::{EPSILON, Quota};
use crate::plan::model::spec::Spec;

/// A member's memory and disk follow its replicas, however few requests they get.
const MAX_OVER_DUE: f64 = 1.5;

/// By active member. `shares` is what each is due of `partitions`.
pub fn replica_caps(fair: &FairShares, shares: &[f64], partitions: usize, spec: &Spec) -> Vec<u32> {
    let overload_caps = member_caps(fair, partitions, spec.max_overload);
    let cap = |(&due, overload_cap): (&f64, f64)| {
        let cap = (due * MAX_OVER_DUE + EPSILON).min(overload_cap) as u32;
        cap.max(Quota::around(due).ceiling)
    };
    shares.iter().zip(overload_caps).map(cap).collect()
}
