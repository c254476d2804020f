//! Completes the rows that lack replicas, at random.
//!
//! Any choice costs the same number of moves. Drawing from the members that lack replicas just
//! leaves less to balance, and mixes the members well.

use crate::plan::model::random::Random;
use crate::plan::shares::requirements::Requirements;
use crate::plan::shares::row_builder::RowBuilder;
use crate::ring::{MemberId, Table};

/// How many draws a row may take, in each way of drawing, before the next way is tried.
const MAX_DRAWS: usize = 24;

/// Completes each row that is marked in `is_changed`. `shares` is what each member should hold.
pub fn fill(
    table: &mut Table,
    requirements: &Requirements,
    shares: &[f64],
    is_changed: &[bool],
    seed: u64,
) {
    let mut openings = openings(table, shares);
    let mut random = Random::new(seed);
    let mut builders = requirements.row_builders();

    for partition in (0..table.partitions()).filter(|&partition| is_changed[partition]) {
        let builder = builders.for_partition(partition);
        builder.restart(table.row(partition));
        fill_from_openings(builder, &mut openings, &mut random);
        fill_from_anyone(builder, shares.len(), &mut random);
        table.set_row(partition, &builder.row);
    }
}

/// Lists each member once for each replica that it lacks.
fn openings(table: &Table, shares: &[f64]) -> Vec<MemberId> {
    let counts = table.replica_counts(shares.len());
    let mut openings = Vec::new();

    // Fractions carry over to the next member, so that the list is as long as all that is lacking.
    let mut lacking = 0.0;
    for (member, (&share, &held)) in shares.iter().zip(&counts).enumerate() {
        lacking += (share - f64::from(held)).max(0.0);
        let rounded = (lacking + 0.5).floor().max(0.0);
        openings.resize(openings.len() + rounded as usize, member as MemberId);
        lacking -= rounded;
    }
    openings
}

fn fill_from_openings(
    builder: &mut RowBuilder<'_>,
    openings: &mut Vec<MemberId>,
    random: &mut Random,
) {
    let mut misses = 0;
    while !builder.is_full() && !openings.is_empty() && misses < MAX_DRAWS {
        let index = random.below(openings.len());
        if builder.try_add(openings[index]) {
            openings.swap_remove(index);
        } else {
            misses += 1;
        }
    }
}

fn fill_from_anyone(builder: &mut RowBuilder<'_>, members: usize, random: &mut Random) {
    // Random tries come first, since a scan alone would favour the first member of each domain.
    for _ in 0..MAX_DRAWS {
        if builder.is_full() {
            return;
        }
        builder.try_add(random.below(members) as MemberId);
    }
    for member in 0..members {
        if builder.is_full() {
            return;
        }
        builder.try_add(member as MemberId);
    }
}
