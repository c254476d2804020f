//! The target while it is being levelled, with each member's load kept up to date.
//!
//! Requests and ratios are never negative, so they are sorted by their bits.

use super::exchanges::Exchanges;
use super::member_loads::MemberLoads;
use super::request_model::RequestModel;
use crate::plan::model::member_index::MemberIndex;
use crate::plan::shares::spread::Spread;
use crate::plan::target::Rules;
use crate::ring::table::contains;
use crate::ring::{MemberId, Row, Table};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Bounds the time that one plan takes. The busiest members come first, and the next plan goes on.
const MAX_CHANGES: usize = 2_048;

pub struct LoadedTable<'a> {
    pub table: Table,
    pub loads: MemberLoads,
    /// The partition of each change so far.
    pub changed: Vec<usize>,
    pub members: &'a MemberIndex,
    pub model: &'a RequestModel<'a>,
    rules: &'a Rules,
    pub current: &'a Table,
    /// By active member: the replicas that count against its cap.
    held: Vec<u32>,
    pub exchanges: Exchanges,
    /// By active member: its parts that have any requests.
    parts: Vec<Vec<Part>>,
    /// By active member: whether it has been in some row that it was not the primary of.
    is_successor: Vec<bool>,
}

pub struct LevelledTable {
    pub table: Table,
    /// The partition of each change.
    pub changed: Vec<usize>,
    /// Some changes are left to the next plan.
    pub is_cut_short: bool,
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
        current: &'a Table,
        members: &'a MemberIndex,
        model: &'a RequestModel<'a>,
        rules: &'a Rules,
        loads: &MemberLoads,
    ) -> Self {
        let held = held_in_either(current, target, members.active_count());
        let with_capacity = |&primaries: &u32| Vec::with_capacity(primaries as usize);
        let primaries = target.primary_counts(held.len());
        let mut loaded = Self {
            table: target.clone(),
            loads: loads.clone(),
            changed: Vec::new(),
            members,
            model,
            rules,
            current,
            exchanges: Exchanges::default(),
            parts: primaries.iter().map(with_capacity).collect(),
            is_successor: vec![false; held.len()],
            held,
        };
        for (partition, row) in target.rows().enumerate() {
            loaded.list_parts(partition, row);
        }
        loaded
    }

    #[inline]
    fn list_parts(&mut self, partition: usize, row: &[MemberId]) {
        for &successor in row.iter().skip(1) {
            self.is_successor[usize::from(successor)] = true;
        }
        self.model.parts(partition, row, |member, requests| {
            if requests > 0.0 {
                self.parts[usize::from(member)].push(Part {
                    partition,
                    requests,
                });
            }
        });
    }

    pub fn is_at_change_limit(&self) -> bool {
        self.changed.len() >= MAX_CHANGES
    }

    /// A row that has a member down stays as it is, as the pacer would not change it either.
    pub fn may_change(&self, partition: usize) -> bool {
        let mut row = self.table.row(partition).iter();
        !self.is_at_change_limit() && row.all(|&member| self.members.is_up(member))
    }

    /// Whether a member may be given another replica, if need be in exchange for one of its own.
    pub fn may_receive(&self, member: MemberId) -> bool {
        let may_exchange = self.is_at_cap(member) && self.exchanges.may_try(member);
        self.members.is_up(member) && (self.is_under_cap(member) || may_exchange)
    }

    pub fn is_under_cap(&self, member: MemberId) -> bool {
        self.held[usize::from(member)] < self.rules.caps[usize::from(member)]
    }

    pub fn is_at_cap(&self, member: MemberId) -> bool {
        self.held[usize::from(member)] == self.rules.caps[usize::from(member)]
    }

    /// A row with `to` in the place of `from`, if its spread allows that.
    pub fn row_after_move(&self, partition: usize, from: MemberId, to: MemberId) -> Option<Row> {
        let row = self.table.row(partition);
        let spread = self.spread_of(partition);
        let spread_row = spread.without_extras(row);
        let keeps_spread = !contains(spread_row, from) || spread.allows_swap(spread_row, from, to);

        let replace = |&member: &MemberId| if member == from { to } else { member };
        (keeps_spread && !contains(row, to)).then(|| row.iter().map(replace).collect())
    }

    /// Whether a change of primary could give a member anything.
    pub fn may_be_promoted(&self, member: MemberId) -> bool {
        self.is_successor[usize::from(member)]
    }

    pub fn spread_of(&self, partition: usize) -> &Spread {
        self.rules.requirements.spread_of(partition)
    }

    /// Those of a member's parts that pass a test, largest first.
    pub fn parts_of(&self, member: MemberId, keep: impl Fn(&Part) -> bool) -> Vec<Part> {
        let all = self.parts[usize::from(member)].iter().copied();
        let mut parts: Vec<Part> = all.filter(keep).collect();
        parts.sort_unstable_by_key(|part| (Reverse(part.requests.to_bits()), part.partition));
        parts
    }

    /// The members that may be given `requests` in one large part, best first: those whose large
    /// parts would be least over their share, and of them the least loaded.
    pub fn receivers_of_large(&self, requests: f64) -> impl Iterator<Item = MemberId> + use<> {
        let loads = &self.loads;
        let rank = |member: MemberId| {
            let large_ratio = loads.large_ratio(member) + requests / loads.share(member);
            let ratios = [large_ratio.max(1.0), loads.ratio(member).max(0.0)];
            Reverse((ratios.map(f64::to_bits), member))
        };
        let receivers = loads.active().filter(|&member| self.may_receive(member));
        let mut heap: BinaryHeap<_> = receivers.map(rank).collect();
        std::iter::from_fn(move || heap.pop().map(|Reverse((_, member))| member))
    }

    /// A change that gives a member at its cap another replica counts in the loads, but is left out
    /// of [`Self::finish`].
    pub fn set_row(&mut self, partition: usize, row: &[MemberId]) {
        let old = Row::from(self.table.row(partition));
        self.model.parts(partition, &old, |member, requests| {
            self.loads.remove(member, requests);
            let parts = &mut self.parts[usize::from(member)];
            if let Some(index) = parts.iter().position(|part| part.partition == partition) {
                parts.swap_remove(index);
            }
        });
        self.model.parts(partition, row, |member, requests| {
            self.loads.add(member, requests)
        });
        self.list_parts(partition, row);

        for &arriving in Row::difference(row, &old).iter() {
            if self.is_under_cap(arriving) {
                self.held[usize::from(arriving)] += 1;
            } else {
                self.exchanges.waiting.entry(partition).or_insert(old);
            }
        }
        if row.len() > self.table.width() {
            let width = self.model.max_replicas.unwrap_or(row.len());
            self.table = std::mem::take(&mut self.table).with_width(width);
        }
        self.table.set_row(partition, row);
        self.changed.push(partition);
    }

    /// The result, without the changes that have to wait until an exchange has made room.
    pub fn finish(mut self) -> LevelledTable {
        for (&partition, row) in &self.exchanges.waiting {
            self.table.set_row(partition, row);
        }
        LevelledTable {
            is_cut_short: self.is_at_change_limit() || !self.exchanges.waiting.is_empty(),
            table: self.table,
            changed: self.changed,
        }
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
