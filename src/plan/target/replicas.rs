//! Chooses which members hold each partition: exact shares, with the fewest moves.
//!
//! Each row keeps as many of its members as its spread allows, and is then completed at random.
//! The balancer evens out the counts, by swaps that keep each row valid.

use super::balance::assignment::{Assignment, Receivers};
use super::balance::balance;
use super::short_rows;
use crate::plan::shares::quota::Quota;
use crate::plan::shares::requirements::Requirements;
use crate::ring::table::contains;
use crate::ring::{MemberId, Table};

/// In the first round, a member offers replicas whose primary has to change anyway.
const ROUND_SURPLUS_PRIMARIES: u8 = 0;
/// Then those that leave their partition with a single move, which can be made in one step.
const ROUND_SINGLE_MOVES: u8 = 1;
/// Then all but its primaries. In the last round, it offers those too.
const ROUND_ALL_BUT_PRIMARIES: u8 = 2;

/// How many replicas each active member is to end up with.
pub struct ReplicaGoals {
    /// Vacant places go to the members that hold less than this.
    pub shares: Vec<f64>,
    pub quotas: Vec<Quota>,
}

impl ReplicaGoals {
    pub fn exactly(shares: &[f64]) -> Self {
        Self {
            shares: shares.to_vec(),
            quotas: Quota::around_each(shares),
        }
    }
}

/// A table that has the required spread and meets `goals`, if there is one. `primary_shares` only
/// breaks ties.
pub fn place(
    current: &Table,
    requirements: &Requirements,
    goals: &ReplicaGoals,
    primary_shares: &[f64],
    seed: u64,
) -> Table {
    let mut replicas = ReplicaAssignment::keeping_what_fits(current, requirements, primary_shares);
    short_rows::fill(
        &mut replicas.table,
        requirements,
        &goals.shares,
        &replicas.is_changed,
        seed,
    );

    let counts = replicas.table.replica_counts(goals.quotas.len());
    balance(&mut replicas, &counts, &goals.quotas, seed);
    replicas.table
}

/// The table being balanced. An item is a partition, and each member of its row holds it.
struct ReplicaAssignment<'a> {
    current: &'a Table,
    requirements: &'a Requirements,
    table: Table,
    /// By partition: whether its members differ from those in `current`.
    is_changed: Vec<bool>,
    /// By member: how many more primaries it has than its share.
    surplus_primaries: Vec<f64>,
}

impl<'a> ReplicaAssignment<'a> {
    /// Starts from `current`, less the replicas that their row's spread does not allow.
    fn keeping_what_fits(
        current: &'a Table,
        requirements: &'a Requirements,
        primary_shares: &[f64],
    ) -> Self {
        let mut table = Table::new(current.partitions(), requirements.strict.replicas);
        let mut is_changed = vec![false; current.partitions()];
        let mut builders = requirements.row_builders();
        for (partition, row) in current.rows().enumerate() {
            let builder = builders.for_partition(partition);
            if builder.is_valid(row) {
                table.set_row(partition, row);
            } else {
                builder.restart(row);
                table.set_row(partition, &builder.row);
                is_changed[partition] = true;
            }
        }

        let primaries = current.primary_counts(primary_shares.len());
        let surplus_primaries = primaries
            .iter()
            .zip(primary_shares)
            .map(|(&count, share)| f64::from(count) - share)
            .collect();
        Self {
            current,
            requirements,
            table,
            is_changed,
            surplus_primaries,
        }
    }

    /// A receiver for `from`'s replica at which cost plus price is `total`.
    #[inline]
    fn receiver_at_total(
        &self,
        partition: usize,
        from: MemberId,
        receivers: &Receivers<'_>,
        total: usize,
    ) -> Option<MemberId> {
        let row = self.table.row(partition);
        let spread = self.requirements.spread_of(partition);

        // A member that had the replica before takes it back at no cost.
        if self.is_changed[partition] {
            for &former in self.current.row(partition) {
                let breaks_even = !contains(row, former) && receivers.includes(former, total);
                if breaks_even && spread.allows_swap(row, from, former) {
                    return Some(former);
                }
            }
        }

        // Any other takes it at a cost of 1.
        let candidates = receivers.at_price(total.checked_sub(1)?)?;
        spread.find_replacement(row, from, candidates, receivers.start)
    }
}

impl Assignment for ReplicaAssignment<'_> {
    const ROUNDS: u8 = 4;

    fn holdings(&self) -> impl Iterator<Item = (usize, MemberId)> {
        let rows = self.table.rows().enumerate();
        rows.flat_map(|(partition, row)| row.iter().map(move |&member| (partition, member)))
    }

    fn offers_in(&self, round: u8, from: MemberId) -> bool {
        round != ROUND_SURPLUS_PRIMARIES || self.surplus_primaries[usize::from(from)] >= 0.5
    }

    #[inline]
    fn may_transfer(&self, partition: usize, price: usize) -> bool {
        price > 0 || self.is_changed[partition]
    }

    fn find_receiver(
        &self,
        partition: usize,
        from: MemberId,
        receivers: &Receivers<'_>,
        round: u8,
    ) -> Option<MemberId> {
        let before = self.current.row(partition);
        let is_changed = self.is_changed[partition];
        let is_primary = before.first() == Some(&from);
        let is_newcomer = is_changed && !contains(before, from);

        let is_offered = match round {
            ROUND_SURPLUS_PRIMARIES => is_primary && !is_changed,
            ROUND_SINGLE_MOVES => !is_primary && (is_newcomer || !is_changed),
            ROUND_ALL_BUT_PRIMARIES => !is_primary,
            _ => true,
        };
        if !is_offered || !contains(self.table.row(partition), from) {
            return None;
        }

        let total = receivers.prices[usize::from(from)] + usize::from(is_newcomer);
        let receiver = self.receiver_at_total(partition, from, receivers, total)?;
        if round == ROUND_SURPLUS_PRIMARIES {
            let lacks_primaries = self.surplus_primaries[usize::from(receiver)] <= -0.5;
            return lacks_primaries.then_some(receiver);
        }
        Some(receiver)
    }

    fn transfer(&mut self, partition: usize, from: MemberId, to: MemberId) {
        let row = self.table.row_mut(partition);
        let Some(position) = row.iter().position(|&member| member == from) else {
            return;
        };
        row[position] = to;

        let before = self.current.row(partition);
        self.is_changed[partition] =
            before.len() != row.len() || row.iter().any(|&member| !contains(before, member));
        if position == 0 {
            self.surplus_primaries[usize::from(from)] -= 1.0;
            self.surplus_primaries[usize::from(to)] += 1.0;
        }
    }
}
