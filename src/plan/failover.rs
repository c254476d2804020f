//! Where reordering rows cannot spread failover enough, trades members between rows that have yet to move anyway.
//! A trade keeps every member's counts, and adds no move and no change of primary.

use super::{primaries::inheritance_limit, random::Random, replicas::Rules};
use crate::ring::table::has;
use crate::ring::{MemberId, Row, Table};
use std::collections::HashMap;

const ROUNDS: usize = 16;
const TRIES_A_ROW: usize = 16;
/// Some limits cannot be met, and a large table must not take long to find that out.
const MAX_TRIES: usize = 1 << 19;

struct Inheritance {
    leads: Vec<u32>,
    partitions: usize,
    /// By primary and heir. Only ever looked up, so its order cannot matter.
    counts: HashMap<[MemberId; 2], u32>,
}

impl Inheritance {
    fn limit(&self, row: &[MemberId]) -> u32 {
        inheritance_limit(
            self.leads[usize::from(row[0])],
            self.leads[usize::from(row[1])],
            self.partitions,
        )
    }

    fn count(&mut self, row: &[MemberId]) -> &mut u32 {
        self.counts.entry([row[0], row[1]]).or_default()
    }

    /// Adds or removes a row, and returns how full that makes or finds its pair, squared. Over the limit costs far more.
    fn shift(&mut self, row: &[MemberId], add: bool) -> f64 {
        let (limit, count) = (self.limit(row), self.count(row));
        *count += u32::from(add);
        let fullness = f64::from(*count) / f64::from(limit);
        let cost = fullness * fullness + if *count > limit { 4.0 } else { 0.0 };
        *count -= u32::from(!add);
        cost
    }
}

pub fn spread_by_trading(
    current: &Table,
    table: &mut Table,
    rules: &Rules,
    members: usize,
    seed: u64,
) {
    let partitions = table.partitions();
    let moving: Vec<usize> = (0..partitions)
        .filter(|&at| table.row(at).iter().any(|&m| !has(current.row(at), m)))
        .collect();
    if moving.is_empty() {
        return;
    }
    let mut heirs = Inheritance {
        leads: table.primary_counts(members),
        partitions,
        counts: HashMap::new(),
    };
    table.rows().for_each(|row| *heirs.count(row) += 1);
    let cost = |at: usize, row: &[MemberId]| {
        (
            Row::difference(row, current.row(at)).len(),
            usize::from(current.row(at).first() != row.first()),
        )
    };
    let (mut random, mut tries) = (Random::new(seed), 0);
    for _ in 0..ROUNDS {
        let before = tries;
        for here in 0..partitions {
            for _ in 0..TRIES_A_ROW {
                let ours = Row::from(table.row(here));
                // Aiming a little under the limit leaves room for the later steps of a walk, which have less freedom.
                let limit = heirs.limit(&ours);
                if tries == MAX_TRIES || *heirs.count(&ours) <= limit - (limit - 3) / 3 {
                    break;
                }
                tries += 1;
                // One of the two must be moving, or the trade would add moves.
                let there = if random.below(2) == 0 {
                    moving[random.below(moving.len())]
                } else {
                    random.below(partitions)
                };
                let theirs = Row::from(table.row(there));
                let (give, take) = if random.below(2) == 0 {
                    (0, 0)
                } else {
                    (1, 1 + random.below(ours.len() - 1))
                };
                let fits = |at: usize, row: &Row, out, arriving| {
                    rules.spreads[rules.class(at)].allows_swap(row, out, arriving)
                };
                if !fits(here, &ours, ours[give], theirs[take])
                    || !fits(there, &theirs, theirs[take], ours[give])
                {
                    continue;
                }
                let (mut new_ours, mut new_theirs) = (ours, theirs);
                (new_ours[give], new_theirs[take]) = (theirs[take], ours[give]);
                let [a, b, c, d] = [
                    cost(here, &ours),
                    cost(there, &theirs),
                    cost(here, &new_ours),
                    cost(there, &new_theirs),
                ];
                if c.0 + d.0 > a.0 + b.0 || c.1 + d.1 > a.1 + b.1 {
                    continue;
                }
                let saved = heirs.shift(&ours, false) + heirs.shift(&theirs, false);
                if heirs.shift(&new_ours, true) + heirs.shift(&new_theirs, true) < saved {
                    table.set_row(here, &new_ours);
                    table.set_row(there, &new_theirs);
                } else {
                    for (row, add) in [
                        (&new_ours, false),
                        (&new_theirs, false),
                        (&ours, true),
                        (&theirs, true),
                    ] {
                        heirs.shift(row, add);
                    }
                }
            }
        }
        if tries == before {
            return;
        }
    }
}
