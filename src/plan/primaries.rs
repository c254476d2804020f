//! Orders each row: who leads it, and who leads when that member fails.

use super::balance::{Market, Takers, balance};
use super::shares::{Quota, capped};
use crate::ring::table::{VACANT, count, has, promote};
use crate::ring::{MemberId, Table};

/// Each member's share of the primaries, by weight.
pub fn lead_shares(weights: &[f64], partitions: usize) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    weights
        .iter()
        .map(|weight| weight * partitions as f64 / total)
        .collect()
}

/// The most of a failed member's primaries that one survivor should inherit: twice an even spread, plus three.
pub fn inheritance_limit(failed: u32, survivor: u32, partitions: usize) -> u32 {
    let others = (partitions as u64 - u64::from(failed)).max(1);
    (2 * u64::from(failed) * u64::from(survivor) / others) as u32 + 3
}

/// Gives each member its share of primaries, changing as few as can be from `current`.
pub fn choose_primaries(current: &Table, table: &mut Table, weights: &[f64], seed: u64) {
    let partitions = table.partitions();
    let held = table.replica_counts(weights.len());
    let mut shares = lead_shares(weights, partitions);
    let reachable: usize = shares
        .iter()
        .zip(&held)
        .map(|(&s, &held)| Quota::around(s).ceiling.min(held) as usize)
        .sum();
    if reachable < partitions
        || shares
            .iter()
            .zip(&held)
            .any(|(&share, &held)| Quota::around(share).floor > held)
    {
        shares = capped(
            weights,
            &held.iter().map(|&held| f64::from(held)).collect::<Vec<_>>(),
            partitions as f64,
        );
    }
    let quotas: Vec<Quota> = shares.iter().map(|&share| Quota::around(share)).collect();
    let kept = |(before, row): (&[MemberId], &[MemberId])| {
        before.first().copied().filter(|&lead| has(row, lead))
    };
    let incumbents = current
        .rows()
        .zip(table.rows())
        .map(|rows| kept(rows).unwrap_or(VACANT))
        .collect();
    let (chosen, _) = elect(table, incumbents, &shares, &quotas, seed);
    for (partition, lead) in chosen.into_iter().enumerate() {
        promote(table.row_mut(partition), lead);
    }
}

/// Picks each row's second member so that a failed primary's partitions fall on many others.
/// Returns whether that is enough to keep every survivor within its limit.
pub fn choose_heirs(table: &mut Table, members: usize, seed: u64) -> bool {
    if table.width() < 2 {
        return true;
    }
    let (all, mut enough) = (table.partitions(), true);
    let leads = table.primary_counts(members);
    let mut led: Vec<Vec<u32>> = leads
        .iter()
        .map(|&leads| Vec::with_capacity(leads as usize))
        .collect();
    table
        .rows()
        .enumerate()
        .for_each(|(partition, row)| led[usize::from(row[0])].push(partition as u32));

    // Each primary is a small problem of its own, among the few members that share its rows.
    let mut local_ids = vec![VACANT; members];
    let mut inherited = vec![0; members];
    for (primary, partitions) in led.iter().enumerate() {
        let partitions = || partitions.iter().map(|&partition| partition as usize);
        let limit =
            |heir: MemberId| inheritance_limit(leads[primary], leads[usize::from(heir)], all);
        let mut within = true;
        for heir in partitions().map(|partition| table.row(partition)[1]) {
            inherited[usize::from(heir)] += 1;
            within &=
                inherited[usize::from(heir)] <= 3 || inherited[usize::from(heir)] <= limit(heir);
        }
        partitions().for_each(|partition| inherited[usize::from(table.row(partition)[1])] = 0);
        if within {
            continue;
        }

        let mut heirs: Vec<MemberId> = Vec::new();
        let mut options = Table::new(partitions().len(), table.width() - 1);
        for (at, partition) in partitions().enumerate() {
            let local = table.row(partition)[1..].iter().map(|&heir| {
                if local_ids[usize::from(heir)] == VACANT {
                    local_ids[usize::from(heir)] = heirs.len() as MemberId;
                    heirs.push(heir);
                }
                local_ids[usize::from(heir)]
            });
            options.set_row(at, &local.collect::<crate::ring::Row>());
        }
        heirs
            .iter()
            .for_each(|&heir| local_ids[usize::from(heir)] = VACANT);
        let limits: Vec<(u32, u32)> = heirs
            .iter()
            .map(|&heir| (limit(heir), leads[usize::from(heir)].max(1)))
            .collect();
        let (chosen, within) = elect_heirs(&options, &limits, seed);
        enough &= within;
        for (partition, heir) in partitions().zip(chosen) {
            promote(&mut table.row_mut(partition)[1..], heirs[usize::from(heir)]);
        }
    }
    enough
}

/// `heirs` has each one's limit and its own primaries. Where the domains leave too few heirs for those limits, all rise
/// alike, by about the least that is enough. Also says if the limits held.
fn elect_heirs(options: &Table, heirs: &[(u32, u32)], seed: u64) -> (Vec<MemberId>, bool) {
    let even = options.partitions() as f64
        / heirs
            .iter()
            .map(|&(_, leads)| f64::from(leads))
            .sum::<f64>();
    let mut rise = 0.0;
    loop {
        let quota = |&(limit, leads): &(u32, u32)| Quota {
            floor: 0,
            ceiling: limit.max((rise * f64::from(leads)).ceil() as u32),
        };
        let quotas: Vec<Quota> = heirs.iter().map(quota).collect();
        let (chosen, met) = elect(
            options,
            options.rows().map(|row| row[0]).collect(),
            &[],
            &quotas,
            seed,
        );
        if met || options.width() == 1 {
            return (chosen, met && rise == 0.0);
        }
        rise = even.max(rise * 1.1);
    }
}

/// Picks one member of each row, within the quotas, unseating the fewest incumbents. Also says if the quotas were met.
/// `shares` guides only the rows that have no incumbent.
fn elect(
    options: &Table,
    incumbents: Vec<MemberId>,
    shares: &[f64],
    quotas: &[Quota],
    seed: u64,
) -> (Vec<MemberId>, bool) {
    let mut counts = count(quotas.len(), incumbents.iter().copied());
    let mut chosen = incumbents.clone();
    // How full a member would be, against how far through its own rows it is.
    let open = options
        .rows()
        .zip(&incumbents)
        .filter(|(_, incumbent)| **incumbent == VACANT);
    let mut chances = count(quotas.len(), open.flat_map(|(row, _)| row.iter().copied()));
    for (row, choice) in options
        .rows()
        .zip(&mut chosen)
        .filter(|(_, choice)| **choice == VACANT)
    {
        let mut most = f64::MIN;
        for &member in row {
            let at = usize::from(member);
            let need = (shares[at] - f64::from(counts[at])) / f64::from(chances[at]);
            chances[at] -= 1;
            if need > most {
                (most, *choice) = (need, member);
            }
        }
        counts[usize::from(*choice)] += 1;
    }
    let holdings = chosen.clone().into_iter().enumerate();
    let mut market = Election {
        options,
        incumbents,
        chosen,
    };
    let met = balance(&mut market, &counts, holdings, quotas, seed);
    (market.chosen, met)
}

struct Election<'a> {
    options: &'a Table,
    incumbents: Vec<MemberId>,
    chosen: Vec<MemberId>,
}

impl Market for Election<'_> {
    const ROUNDS: u8 = 1;

    #[inline]
    fn may_pass(&self, item: usize, price: usize) -> bool {
        price > 0 || self.chosen[item] != self.incumbents[item]
    }

    #[inline]
    fn taker(&self, item: usize, from: MemberId, takers: &Takers<'_>, _: u8) -> Option<MemberId> {
        let cost = |member: MemberId| usize::from(member != self.incumbents[item]);
        let price = takers.prices[usize::from(from)] + cost(from);
        if self.chosen[item] != from || price == 0 {
            return None;
        }
        self.options
            .row(item)
            .iter()
            .copied()
            .find(|&to| to != from && takers.includes_at(to, price - cost(to)))
    }

    fn pass(&mut self, item: usize, _: MemberId, to: MemberId) {
        self.chosen[item] = to;
    }
}
