//! Measures of any table, whoever made it.

use super::seats::Seats;
use super::shares::{Demand, scaled};
use super::spread::Spread;
use super::{Candidate, Error, Spec};
use crate::ring::{Layout, MemberId, Row, Table};

pub struct Quality {
    /// The largest gap between a member's replicas and its share by weight, as a fraction of that share.
    pub worst_deviation: f64,
    /// Partitions that are spread less evenly than they could be.
    pub crowded: usize,
    /// The largest rise in one survivor's primaries when any one member fails, as a fraction.
    pub worst_rise: f64,
    /// The fewest others that any member shares a partition with.
    pub fewest_partners: usize,
}

fn seat(layout: &Layout) -> Result<Seats, Error> {
    Seats::new(
        layout,
        &layout
            .members
            .iter()
            .cloned()
            .map(Candidate::up)
            .collect::<Vec<_>>(),
        layout.topology.len(),
    )
}

pub fn quality(layout: &Layout, spec: &Spec) -> Result<Quality, Error> {
    let seats = seat(layout)?;
    let table = layout.table.renumbered(&seats.of_previous);
    let demand = Demand::new(&seats, spec);
    let spread = Spread::new(&demand.tree, &demand.bounds);
    let mut builder = spread.builder();
    let held = table
        .replica_counts(seats.active)
        .into_iter()
        .map(f64::from);

    let leads = table.primary_counts(seats.members.len());
    let heirs = sorted(
        table
            .rows()
            .filter(|row| row.len() > 1)
            .map(|row| (row[0], row[1])),
    );
    let rise = |same: &[(MemberId, MemberId)]| {
        same.len() as f64 / f64::from(leads[usize::from(same[0].1)].max(1))
    };
    let pairs = table
        .rows()
        .flat_map(|row| row.iter().flat_map(|&a| row.iter().map(move |&b| (a, b))));
    let mut pairs = sorted(pairs.filter(|(a, b)| a != b));
    pairs.dedup();
    let partners = crate::ring::table::count(seats.active, pairs.iter().map(|pair| pair.0));
    Ok(Quality {
        worst_deviation: worst_deviation(held, &scaled(&demand.by_weight, table.partitions())),
        crowded: table.rows().filter(|row| !builder.is_sound(row)).count(),
        worst_rise: heirs.chunk_by(|a, b| a == b).map(rise).fold(0.0, f64::max),
        fewest_partners: partners.into_iter().min().unwrap_or(0) as usize,
    })
}

fn sorted(pairs: impl Iterator<Item = (MemberId, MemberId)>) -> Vec<(MemberId, MemberId)> {
    let mut pairs: Vec<_> = pairs.collect();
    pairs.sort_unstable();
    pairs
}

pub fn worst_deviation(held: impl Iterator<Item = f64>, shares: &[f64]) -> f64 {
    held.zip(shares)
        .map(|(held, share)| (held - share).abs() / share)
        .fold(0.0, f64::max)
}

/// The replicas in `after` that are at a member which did not hold them in `before`.
pub fn arrivals(before: &Layout, after: &Layout) -> usize {
    // A member that has left gets an id that no other has.
    let id = |name: &str| after.position(name).unwrap_or(after.members.len()) as MemberId;
    let old: Table = before.table.renumbered(
        &before
            .members
            .iter()
            .map(|m| id(&m.name))
            .collect::<Vec<_>>(),
    );
    old.rows()
        .zip(after.table.rows())
        .map(|(old, new)| Row::difference(new, old).len())
        .sum()
}
