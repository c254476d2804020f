//! The target for a table that traffic has shaped: the table as it is, made valid again.
//!
//! Its members hold more or fewer replicas than they are due, on purpose. So only those rows change
//! that have lost a member or their spread, or whose member is over its cap. Members that join get
//! their shares here only if there are no counts to place them by.

use super::primaries;
use super::replicas::{self, ReplicaGoals};
use super::row_choice::RowChoice;
use crate::plan::model::member_index::MemberIndex;
use crate::plan::model::shaping::Shaping;
use crate::plan::shares::quota::Quota;
use crate::plan::shares::requirements::Requirements;
use crate::ring::table::{count_by_member, promote};
use crate::ring::{MemberId, Row, Table};

pub struct ShapedTable<'a> {
    pub current: &'a Table,
    pub members: &'a MemberIndex,
    pub shaping: &'a Shaping<'a>,
    pub requirements: &'a Requirements,
    pub caps: &'a [u32],
    pub seed: u64,
}

impl ShapedTable<'_> {
    /// Each row starts with a valid row of `replicas` members. Those of a widened row follow.
    pub fn target(&self, weights: &[f64]) -> Table {
        let (narrow, widened) = self.without_extra_members();
        let primary_shares = primaries::shares_by_weight(weights, narrow.partitions());

        let goals = self.goals(&narrow, &widened);
        let mut table = replicas::place(
            &narrow,
            self.requirements,
            &goals,
            &primary_shares,
            self.seed,
        );
        if self.fills_joining_members() {
            self.give_primaries_to_joining(&mut table, &primary_shares);
        }
        self.with_extra_members(table, &widened)
    }

    fn fills_joining_members(&self) -> bool {
        self.shaping.traffic.is_none() && !self.shaping.joining.is_empty()
    }

    /// The table with its long rows cut to what their spread allows, and those rows' partitions.
    fn without_extra_members(&self) -> (Table, Vec<usize>) {
        let replicas = self.requirements.strict.replicas;
        let mut narrow = Table::new(self.current.partitions(), replicas);
        let mut widened = Vec::new();
        let mut builders = self.requirements.row_builders();
        for (partition, row) in self.current.rows().enumerate() {
            if row.len() > replicas {
                let builder = builders.for_partition(partition);
                builder.restart(row);
                narrow.set_row(partition, &builder.row);
                widened.push(partition);
            } else {
                narrow.set_row(partition, row);
            }
        }
        (narrow, widened)
    }

    /// Gives widened rows their other members back, as far as `maxReplicas` and the caps allow.
    fn with_extra_members(&self, table: Table, widened: &[usize]) -> Table {
        let Some(max_replicas) = self.shaping.max_replicas.filter(|_| !widened.is_empty()) else {
            return table;
        };
        let mut held = table.replica_counts(self.caps.len());
        let mut table = table.with_width(self.current.width());
        for &partition in widened {
            let before = self.current.row(partition);
            let mut row = Row::from(table.row(partition));
            for &member in Row::difference(before, &row).iter() {
                let index = usize::from(member);
                let has_room = row.len() < before.len().min(max_replicas);
                if has_room && self.members.is_active(member) && held[index] < self.caps[index] {
                    held[index] += 1;
                    row.push(member);
                }
            }
            table.set_row(partition, &row);
        }
        table
    }

    /// Each quota includes the member's exact share, so they can all be met.
    fn goals(&self, narrow: &Table, widened: &[usize]) -> ReplicaGoals {
        let active = self.members.active_count();
        let held = narrow.replica_counts(active);
        let extras_of =
            |&one: &usize| Row::difference(self.current.row(one), narrow.row(one)).to_vec();
        let extras = count_by_member(active, widened.iter().flat_map(extras_of));

        let mut quotas = Vec::with_capacity(active);
        for (member, &due) in self.requirements.shares.iter().enumerate() {
            let exact = Quota::around(due);
            quotas.push(Quota {
                floor: self.floor(member, held[member], exact),
                ceiling: self.caps[member]
                    .saturating_sub(extras[member])
                    .max(exact.ceiling),
            });
        }
        ReplicaGoals {
            shares: self.shares_for_repairs(&held),
            quotas,
        }
    }

    /// A joining member is filled from those that hold more than their exact shares.
    fn floor(&self, member: usize, held: u32, exact: Quota) -> u32 {
        if !self.fills_joining_members() {
            0
        } else if self.shaping.joining.contains(member) {
            exact.floor
        } else {
            exact.floor.min(held)
        }
    }

    /// Vacant places are drawn from what each member lacks of these. They go to the members that
    /// are joining, as in a rollout, or else to all in proportion to their dues. To fill those that
    /// hold few would load the holders of hot partitions.
    fn shares_for_repairs(&self, held: &[u32]) -> Vec<f64> {
        let joining = &self.shaping.joining;
        let share = |(member, &due): (usize, &f64)| {
            let held = f64::from(held[member]);
            if joining.is_empty() {
                held + due
            } else if joining.contains(member) {
                due
            } else {
                held
            }
        };
        self.requirements
            .shares
            .iter()
            .enumerate()
            .map(share)
            .collect()
    }

    fn give_primaries_to_joining(&self, table: &mut Table, shares: &[f64]) {
        let held = table.primary_counts(shares.len());
        let quota = |(member, &share): (usize, &f64)| {
            let exact = Quota::around(share);
            Quota {
                floor: self.floor(member, held[member], exact),
                ceiling: exact.ceiling.max(held[member]),
            }
        };
        let quotas: Vec<Quota> = shares.iter().enumerate().map(quota).collect();

        let primaries: Vec<MemberId> = table.rows().map(|row| row[0]).collect();
        let mut choice = RowChoice::new(table, primaries);
        choice.meet_quotas(&quotas, self.seed);
        for (partition, primary) in choice.chosen.into_iter().enumerate() {
            promote(table.row_mut(partition), primary);
        }
    }
}
