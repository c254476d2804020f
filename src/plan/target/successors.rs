//! Chooses each row's second member, its *successor*, which takes over when the primary fails.
//!
//! The aim is that a failed primary's partitions fall on many survivors. Each primary is a small
//! problem of its own, among the few members that share its rows.

use super::row_choice::RowChoice;
use crate::plan::shares::quota::Quota;
use crate::ring::table::{VACANT, promote};
use crate::ring::{MemberId, Row, Table};

/// A survivor may take over this many partitions, however small its even share is.
pub const MIN_TAKEOVER_LIMIT: u32 = 3;

/// The factor by which limits that cannot be met are raised for the next try.
const LIMIT_GROWTH: f64 = 1.1;

/// How many of a failed member's primaries each survivor should take over at most.
pub struct TakeoverLimits {
    /// By member.
    primaries: Vec<u32>,
    partitions: usize,
}

impl TakeoverLimits {
    pub fn new(table: &Table, members: usize) -> Self {
        Self {
            primaries: table.primary_counts(members),
            partitions: table.partitions(),
        }
    }

    /// Twice the survivor's even share, plus the minimum.
    pub fn limit(&self, failed: MemberId, survivor: MemberId) -> u32 {
        let of_failed = u64::from(self.primaries_of(failed));
        let of_survivor = u64::from(self.primaries_of(survivor));
        let of_all_survivors = (self.partitions as u64 - of_failed).max(1);
        (2 * of_failed * of_survivor / of_all_survivors) as u32 + MIN_TAKEOVER_LIMIT
    }

    fn primaries_of(&self, member: MemberId) -> u32 {
        self.primaries[usize::from(member)]
    }
}

/// Reorders each row after its primary. Returns whether every survivor is then within its limit.
pub fn choose(table: &mut Table, members: usize, seed: u64) -> bool {
    if table.width() < 2 {
        return true;
    }
    let mut chooser = SuccessorChooser {
        limits: TakeoverLimits::new(table, members),
        takeovers: vec![0; members],
        local_ids: vec![VACANT; members],
        seed,
    };

    let mut all_within_limits = true;
    let by_primary = partitions_by_primary(table, &chooser.limits);
    for (primary, partitions) in (0..).zip(&by_primary) {
        if !chooser.is_within_limits(table, primary, partitions) {
            all_within_limits &= chooser.reorder(table, primary, partitions);
        }
    }
    all_within_limits
}

fn partitions_by_primary(table: &Table, limits: &TakeoverLimits) -> Vec<Vec<u32>> {
    let with_room = |&count: &u32| Vec::with_capacity(count as usize);
    let mut by_primary: Vec<Vec<u32>> = limits.primaries.iter().map(with_room).collect();
    for (partition, row) in table.rows().enumerate() {
        by_primary[usize::from(row[0])].push(partition as u32);
    }
    by_primary
}

struct SuccessorChooser {
    limits: TakeoverLimits,
    /// Scratch space by member, all 0 between calls.
    takeovers: Vec<u32>,
    /// Scratch space by member, all `VACANT` between calls.
    local_ids: Vec<MemberId>,
    seed: u64,
}

/// One primary's rows without the primary, with the members numbered from 0.
struct Survivors {
    options: Table,
    /// The member that each local id stands for.
    members: Vec<MemberId>,
}

impl SuccessorChooser {
    fn is_within_limits(&mut self, table: &Table, primary: MemberId, partitions: &[u32]) -> bool {
        let successor_of = |&partition: &u32| table.row(partition as usize)[1];

        let mut within_limits = true;
        for successor in partitions.iter().map(successor_of) {
            let takeovers = &mut self.takeovers[usize::from(successor)];
            *takeovers += 1;
            // The first test saves most rows a division.
            within_limits &= *takeovers <= MIN_TAKEOVER_LIMIT
                || *takeovers <= self.limits.limit(primary, successor);
        }

        for successor in partitions.iter().map(successor_of) {
            self.takeovers[usize::from(successor)] = 0;
        }
        within_limits
    }

    /// Chooses the successors of one primary anew. Returns whether the limits held.
    fn reorder(&mut self, table: &mut Table, primary: MemberId, partitions: &[u32]) -> bool {
        let survivors = self.survivors(table, partitions);
        let choice = self.choose_among(&survivors, primary);

        for (&partition, local_id) in partitions.iter().zip(choice.local_ids) {
            let row = table.row_mut(partition as usize);
            promote(&mut row[1..], survivors.members[usize::from(local_id)]);
        }
        choice.within_limits
    }

    fn survivors(&mut self, table: &Table, partitions: &[u32]) -> Survivors {
        let mut options = Table::new(partitions.len(), table.width() - 1);
        let mut members = Vec::new();
        for (index, &partition) in partitions.iter().enumerate() {
            let mut row = Row::default();
            for &member in &table.row(partition as usize)[1..] {
                let local_id = &mut self.local_ids[usize::from(member)];
                if *local_id == VACANT {
                    *local_id = members.len() as MemberId;
                    members.push(member);
                }
                row.push(*local_id);
            }
            options.set_row(index, &row);
        }

        for &member in &members {
            self.local_ids[usize::from(member)] = VACANT;
        }
        Survivors { options, members }
    }

    /// Where the domains leave too few survivors for the limits, all limits rise alike, by about
    /// the least that is enough.
    fn choose_among(&self, survivors: &Survivors, primary: MemberId) -> SuccessorChoice {
        let Survivors { options, members } = survivors;
        let own_primaries = |&member: &MemberId| f64::from(self.limits.primaries_of(member).max(1));
        let total_primaries: f64 = members.iter().map(own_primaries).sum();
        let even_rise = options.partitions() as f64 / total_primaries;

        // Whatever its limit, a survivor may take over this fraction of its own primaries.
        let mut rise = 0.0;
        loop {
            let quota = |member: &MemberId| {
                let raised_limit = (rise * own_primaries(member)).ceil() as u32;
                Quota {
                    floor: 0,
                    ceiling: self.limits.limit(primary, *member).max(raised_limit),
                }
            };
            let quotas: Vec<Quota> = members.iter().map(quota).collect();

            let current_successors = options.rows().map(|row| row[0]).collect();
            let mut choice = RowChoice::new(options, current_successors);
            let quotas_met = choice.meet_quotas(&quotas, self.seed);
            if quotas_met || options.width() == 1 {
                return SuccessorChoice {
                    local_ids: choice.chosen,
                    within_limits: quotas_met && rise == 0.0,
                };
            }
            rise = even_rise.max(rise * LIMIT_GROWTH);
        }
    }
}

struct SuccessorChoice {
    /// The successor in each of the primary's rows.
    local_ids: Vec<MemberId>,
    within_limits: bool,
}
