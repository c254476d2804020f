//! Which members hold each partition: exact shares, with the fewest moves from the current table.

use super::balance::{Market, Takers, balance};
use super::random::Random;
use super::shares::Quota;
use super::spread::{RowBuilder, Spread};
use crate::ring::{MemberId, Table, table::has};

/// The spread that each partition is held to. Under `maxOverload`, some are held to less.
pub struct Rules {
    pub spreads: Vec<Spread>,
    /// Empty when all partitions follow the first spread.
    pub eased: Vec<bool>,
}

impl Rules {
    pub fn class(&self, partition: usize) -> usize {
        usize::from(self.eased.get(partition) == Some(&true))
    }

    pub fn builders(&self) -> Vec<RowBuilder<'_>> {
        self.spreads.iter().map(Spread::builder).collect()
    }
}

/// A table that meets `shares`, if there is one. `lead_shares` only breaks ties.
pub fn place(
    current: &Table,
    rules: &Rules,
    shares: &[f64],
    lead_shares: &[f64],
    seed: u64,
) -> Table {
    let quotas: Vec<Quota> = shares.iter().map(|&share| Quota::around(share)).collect();
    let mut table = Table::new(current.partitions(), rules.spreads[0].replicas);
    let mut changed = vec![false; current.partitions()];
    let mut builders = rules.builders();
    for (partition, row) in current.rows().enumerate() {
        let builder = &mut builders[rules.class(partition)];
        changed[partition] = !builder.is_sound(row);
        if changed[partition] {
            builder.restart(row);
        }
        table.set_row(
            partition,
            if changed[partition] {
                &builder.row
            } else {
                row
            },
        );
    }
    fill(&mut table, rules, &changed, shares, seed);

    let counts = table.replica_counts(quotas.len());
    let leads = current.primary_counts(quotas.len());
    let spare_leads = leads
        .iter()
        .zip(lead_shares)
        .map(|(&leads, share)| f64::from(leads) - share)
        .collect();
    let before = table.clone();
    let holdings = before
        .rows()
        .enumerate()
        .flat_map(|(at, row)| row.iter().map(move |&member| (at, member)));
    let mut market = Replicas {
        current,
        table,
        rules,
        changed,
        spare_leads,
    };
    balance(&mut market, &counts, holdings, &quotas, seed);
    market.table
}

/// Completes short rows from a deck that has a card for each replica that a member lacks.
/// Any choice costs the same; a good one just leaves less to balance, and mixes the members well.
fn fill(table: &mut Table, rules: &Rules, changed: &[bool], shares: &[f64], seed: u64) {
    const DRAWS: usize = 24;
    let counts = table.replica_counts(shares.len());
    let mut deck = Vec::new();
    let mut owed = 0.0;
    for (member, (&share, &held)) in shares.iter().zip(&counts).enumerate() {
        // Fractions carry over, so that the deck is as large as all that is lacking.
        owed += (share - f64::from(held)).max(0.0);
        let cards = (owed + 0.5).floor().max(0.0);
        deck.resize(deck.len() + cards as usize, member as MemberId);
        owed -= cards;
    }
    let mut random = Random::new(seed);
    let mut builders = rules.builders();
    for partition in (0..table.partitions()).filter(|&partition| changed[partition]) {
        let builder = &mut builders[rules.class(partition)];
        builder.restart(table.row(partition));
        let mut misses = 0;
        while !builder.is_full() && !deck.is_empty() && misses < DRAWS {
            let card = random.below(deck.len());
            if builder.try_add(deck[card]) {
                deck.swap_remove(card);
            } else {
                misses += 1;
            }
        }
        // Random tries first: a scan alone would favour the first member of each domain.
        for _ in 0..DRAWS {
            if !builder.is_full() {
                builder.try_add(random.below(shares.len()) as MemberId);
            }
        }
        for member in 0..shares.len() {
            if builder.is_full() {
                break;
            }
            builder.try_add(member as MemberId);
        }
        table.set_row(partition, &builder.row);
    }
}

struct Replicas<'a> {
    current: &'a Table,
    table: Table,
    rules: &'a Rules,
    changed: Vec<bool>,
    /// How many more partitions each member leads than it should.
    spare_leads: Vec<f64>,
}

/// A primary that has to change hands anyway.
const SPARE_PRIMARIES: u8 = 0;
/// One move a partition can be made in one step.
const UNTOUCHED_PARTITIONS: u8 = 1;
const ANY_BUT_PRIMARIES: u8 = 2;

impl Market for Replicas<'_> {
    const ROUNDS: u8 = 4;

    fn offers_in(&self, round: u8, from: MemberId) -> bool {
        round != SPARE_PRIMARIES || self.spare_leads[usize::from(from)] >= 0.5
    }

    #[inline]
    fn may_pass(&self, partition: usize, price: usize) -> bool {
        price > 0 || self.changed[partition]
    }

    fn taker(
        &self,
        partition: usize,
        from: MemberId,
        takers: &Takers<'_>,
        round: u8,
    ) -> Option<MemberId> {
        let (price, changed) = (takers.prices[usize::from(from)], self.changed[partition]);
        let (before, row) = (self.current.row(partition), self.table.row(partition));
        let (leads, moved) = (before.first() == Some(&from), changed && !has(before, from));
        let offered = match round {
            SPARE_PRIMARIES => leads && !changed,
            UNTOUCHED_PARTITIONS => !leads && (moved || !changed),
            ANY_BUT_PRIMARIES => !leads,
            _ => true,
        };
        if !offered || !has(row, from) {
            return None;
        }
        let spread = &self.rules.spreads[self.rules.class(partition)];
        let price = price + usize::from(moved);
        // A member that had the replica before takes it back at no cost; any other at a cost of 1.
        let mut former = before
            .iter()
            .copied()
            .filter(|&member| changed && !has(row, member));
        let taker = former
            .find(|&member| {
                takers.includes_at(member, price) && spread.allows_swap(row, from, member)
            })
            .or_else(|| {
                spread.replacement(
                    row,
                    from,
                    takers.at_price(price.checked_sub(1)?)?,
                    takers.start,
                )
            })?;
        (round != SPARE_PRIMARIES || self.spare_leads[usize::from(taker)] <= -0.5).then_some(taker)
    }

    fn pass(&mut self, partition: usize, from: MemberId, to: MemberId) {
        let before = self.current.row(partition);
        let row = self.table.row_mut(partition);
        let Some(at) = row.iter().position(|&member| member == from) else {
            return;
        };
        row[at] = to;
        self.changed[partition] =
            before.len() != row.len() || row.iter().any(|&member| !has(before, member));
        if at == 0 {
            self.spare_leads[usize::from(from)] -= 1.0;
            self.spare_leads[usize::from(to)] += 1.0;
        }
    }
}
