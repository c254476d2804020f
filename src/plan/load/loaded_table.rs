//! The target while it is being levelled, with each member's load kept up to date.

use super::delivery::Delivery;
use super::member_loads::MemberLoads;
use crate::plan::model::member_index::MemberIndex;
use crate::plan::shares::spread::Spread;
use crate::plan::target::Rules;
use crate::ring::table::contains;
use crate::ring::{MemberId, Row, Table};

/// Bounds the time that one plan takes. The busiest members come first, and the next plan goes on.
const MAX_CHANGES: usize = 2_048;

pub struct LoadedTable<'a> {
    pub table: Table,
    pub loads: MemberLoads,
    /// The partition of each change so far.
    pub changed: Vec<usize>,
    pub members: &'a MemberIndex,
    pub delivery: &'a Delivery<'a>,
    rules: &'a Rules,
    /// By active member: how many more replicas it may be given.
    room: Vec<u32>,
    /// By active member: the partitions that it holds, and some that it held.
    holdings: Vec<Vec<u32>>,
}

/// A member's part of one partition.
#[derive(Clone, Copy)]
pub struct Part {
    pub partition: usize,
    pub requests: f64,
}

impl<'a> LoadedTable<'a> {
    pub fn new(
        target: &Table,
        current: &Table,
        members: &'a MemberIndex,
        delivery: &'a Delivery<'a>,
        rules: &'a Rules,
        loads: &MemberLoads,
    ) -> Self {
        let held = held_in_either(current, target, members.active_count());
        let with_capacity = |&count: &u32| Vec::with_capacity(count as usize);
        let mut holdings: Vec<Vec<u32>> = held.iter().map(with_capacity).collect();
        for (partition, row) in target.rows().enumerate() {
            for &member in row {
                holdings[usize::from(member)].push(partition as u32);
            }
        }

        let room = |(cap, held): (&u32, u32)| cap.saturating_sub(held);
        Self {
            table: target.clone(),
            loads: loads.clone(),
            changed: Vec::new(),
            members,
            delivery,
            rules,
            room: rules.caps.iter().zip(held).map(room).collect(),
            holdings,
        }
    }

    pub fn has_no_changes_left(&self) -> bool {
        self.changed.len() >= MAX_CHANGES
    }

    /// A row that has a member down stays as it is, as the pacer would not change it either.
    pub fn may_change(&self, partition: usize) -> bool {
        let mut row = self.table.row(partition).iter();
        !self.has_no_changes_left() && row.all(|&member| self.members.is_up(member))
    }

    /// Whether a member may be given another replica.
    pub fn may_receive(&self, member: MemberId) -> bool {
        self.members.is_up(member) && self.room[usize::from(member)] > 0
    }

    pub fn spread_of(&self, partition: usize) -> &Spread {
        self.rules.requirements.spread_of(partition)
    }

    /// A member's parts that have any requests, largest first.
    pub fn parts_of(&self, member: MemberId) -> Vec<Part> {
        let part = |&partition: &u32| {
            let partition = partition as usize;
            let row = self.table.row(partition);
            Part {
                partition,
                requests: self.delivery.part_of(partition, row, member),
            }
        };
        let parts = self.holdings[usize::from(member)].iter().map(part);
        let mut parts: Vec<Part> = parts.filter(|part| part.requests > 0.0).collect();
        parts.sort_by(|left, right| right.requests.total_cmp(&left.requests));
        parts
    }

    pub fn set_row(&mut self, partition: usize, row: &[MemberId]) {
        let old = Row::from(self.table.row(partition));
        let loads = &mut self.loads;
        self.delivery
            .parts(partition, &old, |member, part| loads.remove(member, part));
        self.delivery
            .parts(partition, row, |member, part| loads.add(member, part));

        for &arriving in Row::difference(row, &old).iter() {
            self.room[usize::from(arriving)] -= 1;
            let holdings = &mut self.holdings[usize::from(arriving)];
            if !holdings.contains(&(partition as u32)) {
                holdings.push(partition as u32);
            }
        }
        if row.len() > self.table.width() {
            let width = self.delivery.max_replicas.unwrap_or(row.len());
            self.table = std::mem::take(&mut self.table).widened(width);
        }
        self.table.set_row(partition, row);
        self.changed.push(partition);
    }
}

/// A replica that is yet to leave still counts against the cap, as the pacer may bring another one
/// first.
fn held_in_either(current: &Table, target: &Table, active: usize) -> Vec<u32> {
    let mut held = target.replica_counts(active);
    for partition in current.differences(target) {
        for &member in current.row(partition) {
            if usize::from(member) < active && !contains(target.row(partition), member) {
                held[usize::from(member)] += 1;
            }
        }
    }
    held
}
