//! Measures of any table, whichever strategy made it.

use crate::plan::model::error::Error;
use crate::plan::model::member_index::MemberIndex;
use crate::plan::model::spec::{Candidate, Spec};
use crate::plan::shares::fair_shares::{FairShares, scaled};
use crate::plan::shares::row_builder::RowBuilder;
use crate::plan::shares::spread::Spread;
use crate::ring::table::count_by_member;
use crate::ring::{Layout, Member, MemberId, Row, Table};

pub struct Quality {
    /// The largest gap between a member's replicas and its share by weight, as a fraction of that
    /// share.
    pub worst_deviation: f64,
    /// Partitions that are spread less evenly than they could be.
    pub crowded: usize,
    /// The largest rise in one survivor's primaries when any one member fails, as a fraction.
    pub worst_rise: f64,
    /// The fewest others that any member shares a partition with.
    pub fewest_partners: usize,
}

pub fn quality(layout: &Layout, spec: &Spec) -> Result<Quality, Error> {
    let candidates: Vec<Candidate> = layout.members.iter().cloned().map(Candidate::up).collect();
    let members = MemberIndex::new(layout, &candidates, layout.topology.len())?;
    let table = layout.table.renumbered(members.previous_ids());
    let fair = FairShares::new(&members, spec);

    let held = table.replica_counts(members.active_count());
    let shares = scaled(&fair.by_weight, table.partitions());
    let spread = Spread::new(&fair.tree, &fair.bounds);
    let mut builder = RowBuilder::new(&spread);
    Ok(Quality {
        worst_deviation: worst_deviation(held.into_iter().map(f64::from), &shares),
        crowded: table.rows().filter(|row| !builder.is_valid(row)).count(),
        worst_rise: worst_rise(&table, members.count()),
        fewest_partners: fewest_partners(&table, members.active_count()),
    })
}

/// The largest gap between what a member holds and its share, as a fraction of that share.
pub fn worst_deviation(held: impl Iterator<Item = f64>, shares: &[f64]) -> f64 {
    held.zip(shares)
        .map(|(held, share)| (held - share).abs() / share)
        .fold(0.0, f64::max)
}

fn worst_rise(table: &Table, members: usize) -> f64 {
    let primaries = table.primary_counts(members);
    let mut takeovers: Vec<[MemberId; 2]> = table
        .rows()
        .filter_map(|row| row.first_chunk().copied())
        .collect();
    takeovers.sort_unstable();

    let mut worst = 0.0_f64;
    for same_pair in takeovers.chunk_by(|left, right| left == right) {
        let [_, successor] = same_pair[0];
        let own_primaries = primaries[usize::from(successor)].max(1);
        worst = worst.max(same_pair.len() as f64 / f64::from(own_primaries));
    }
    worst
}

fn fewest_partners(table: &Table, members: usize) -> usize {
    let mut pairs = Vec::new();
    for row in table.rows() {
        for &member in row {
            let partners = row.iter().filter(|&&partner| partner != member);
            pairs.extend(partners.map(|&partner| (member, partner)));
        }
    }
    pairs.sort_unstable();
    pairs.dedup();

    let partner_counts = count_by_member(members, pairs.iter().map(|&(member, _)| member));
    partner_counts.into_iter().min().unwrap_or(0) as usize
}

/// The replicas in `after` that are at a member which did not hold them in `before`.
pub fn arrivals(before: &Layout, after: &Layout) -> usize {
    // A member that has left gets an id that no member of `after` has.
    let unused_id = after.members.len();
    let id_after = |member: &Member| after.index_of(&member.name).unwrap_or(unused_id) as MemberId;
    let ids: Vec<MemberId> = before.members.iter().map(id_after).collect();

    let old_table = before.table.renumbered(&ids);
    let rows = old_table.rows().zip(after.table.rows());
    rows.map(|(old, new)| Row::difference(new, old).len()).sum()
}
