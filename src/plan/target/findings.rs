//! Finds the ways in which a target falls short of what the spec and the weights ask for.

use crate::plan::model::finding::Finding;
use crate::plan::model::member_index::MemberIndex;
use crate::plan::model::spec::Spec;
use crate::plan::shares::partition_count::MAX_SHARE_ERROR;
use crate::plan::shares::quota::EPSILON;
use crate::plan::shares::row_builder::RowBuilder;
use crate::plan::shares::spread::Spread;
use crate::ring::Table;

pub fn too_few_members(members: &MemberIndex, spec: &Spec) -> Option<Finding> {
    (members.active_count() < spec.replicas).then_some(Finding::TooFewMembers {
        members: members.active_count(),
        replicas: spec.replicas,
    })
}

/// A finding, if the spread takes any member's share away from its share by weight.
pub fn spread_decides(members: &MemberIndex, shares: &[f64], by_weight: &[f64]) -> Option<Finding> {
    let is_off_weight = |&member: &usize| {
        // Less than a replica, or than 1%, is within what rounding does anyway.
        let threshold = (by_weight[member] / 100.0).max(1.0);
        (shares[member] - by_weight[member]).abs() + EPSILON >= threshold
    };
    let off_weight = (0..members.active_count()).filter(is_off_weight);

    let overload = |member: usize| shares[member] / by_weight[member];
    let worst = off_weight
        .clone()
        .max_by(|&left, &right| overload(left).total_cmp(&overload(right)))?;
    Some(Finding::SpreadDecides {
        members: off_weight.count(),
        member: members.active()[worst].name.clone(),
        share: shares[worst],
        by_weight: by_weight[worst],
    })
}

/// A finding, if `table` leaves any member further off its share than rounding is allowed to.
pub fn uneven(table: &Table, members: &MemberIndex, shares: &[f64]) -> Option<Finding> {
    let held = table.replica_counts(members.active_count());
    let error = |member: usize| (f64::from(held[member]) - shares[member]).abs() / shares[member];
    let off_share = (0..held.len()).filter(|&member| error(member) > MAX_SHARE_ERROR + EPSILON);

    let worst = off_share
        .clone()
        .max_by(|&left, &right| error(left).total_cmp(&error(right)))?;
    Some(Finding::Uneven {
        members: off_share.count(),
        member: members.active()[worst].name.clone(),
        holds: held[worst],
        share: shares[worst],
    })
}

/// Counts the rows that use their easing. An eased row may still be evenly spread.
pub fn spread_eased(table: &Table, strict: &Spread) -> Finding {
    let mut builder = RowBuilder::new(strict);
    let rows = table.rows().map(|row| strict.without_extras(row));
    let partitions = rows.filter(|row| !builder.is_valid(row)).count();
    Finding::SpreadEased { partitions }
}
