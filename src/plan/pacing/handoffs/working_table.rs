//! Every partition as it stands during a step: its row, its `write`, and who is behind.

use super::partition::Partition;
use crate::plan::model::spec::HandoffSpec;
use crate::ring::catch_up::{Behind, Need};
use crate::ring::handoff::Handoffs;
use crate::ring::routing::Write;
use crate::ring::table::contains;
use crate::ring::write_modes::{EarlierWrite, WriteModes};
use crate::ring::{MemberId, Row, Table};
use std::collections::{BTreeMap, BTreeSet};

pub struct WorkingTable {
    /// With this step's switches.
    pub table: Table,
    pub writes: Vec<Write>,
    behind: BTreeMap<(usize, MemberId), Need>,
    wanted_write: Write,
    write_changed_in: Option<u64>,
}

impl WorkingTable {
    /// `ids` has this plan's id for each member of the stored layout.
    pub fn new(
        stored: &Handoffs,
        ids: &[MemberId],
        table: &Table,
        spec: &HandoffSpec,
        version: u64,
    ) -> Self {
        let modes = stored.writes.clone().unwrap_or(WriteModes {
            wanted: spec.published_write.unwrap_or(spec.write),
            earlier: Vec::new(),
            changed_in: None,
        });
        let write_has_changed = modes.wanted != spec.write;
        let renumber = |replica: &Behind| {
            let member = ids[usize::from(replica.member)];
            ((replica.partition, member), replica.need)
        };
        Self {
            table: table.clone(),
            writes: (0..table.partitions()).map(|one| modes.of(one)).collect(),
            behind: stored.behind.iter().map(renumber).collect(),
            wanted_write: spec.write,
            write_changed_in: write_has_changed.then_some(version).or(modes.changed_in),
        }
    }

    pub fn get(&self, index: usize) -> Partition {
        let row = Row::from(self.table.row(index));
        let those_with = |need: Need| {
            let has_need = |&member: &MemberId| self.behind.get(&(index, member)) == Some(&need);
            row.iter().copied().filter(has_need).collect()
        };
        Partition {
            index,
            row,
            write: self.writes[index],
            catching_up: those_with(Need::CatchUp),
            refilling: those_with(Need::Refill),
        }
    }

    pub fn set_row(&mut self, partition: usize, row: &[MemberId]) {
        for &replaced in Row::difference(self.table.row(partition), row).iter() {
            self.behind.remove(&(partition, replaced));
        }
        self.table.set_row(partition, row);
    }

    pub fn held_by(&self, member: MemberId) -> Vec<usize> {
        let all = 0..self.table.partitions();
        all.filter(|&partition| contains(self.table.row(partition), member))
            .collect()
    }

    pub fn mark_behind(&mut self, partition: usize, member: MemberId, need: Need) {
        let current = self.behind.entry((partition, member)).or_insert(need);
        *current = need.max(*current);
    }

    pub fn mark_caught_up(&mut self, partition: usize, member: MemberId) {
        self.behind.remove(&(partition, member));
    }

    pub fn with_members_behind(&self) -> BTreeSet<usize> {
        let replicas = self.behind.keys();
        replicas.map(|&(partition, _)| partition).collect()
    }

    /// The partitions whose `write` is not yet the spec's.
    pub fn with_earlier_write(&self) -> impl Iterator<Item = usize> {
        (0..self.writes.len()).filter(|&partition| self.writes[partition] != self.wanted_write)
    }

    /// `ids` has each member's id in the stored layout.
    pub fn store(self, stored: &mut Handoffs, ids: &[MemberId]) {
        let mut earlier = Vec::new();
        for write in [Write::Primary, Write::Quorum, Write::All] {
            let group = self.with_earlier_write();
            let group = group.filter(|&partition| self.writes[partition] == write);
            let partitions: Vec<u32> = group.map(|partition| partition as u32).collect();
            if !partitions.is_empty() {
                earlier.push(EarlierWrite { write, partitions });
            }
        }
        stored.writes = Some(WriteModes {
            wanted: self.wanted_write,
            earlier,
            changed_in: self.write_changed_in,
        });

        let renumber = |((partition, member), need): ((usize, MemberId), Need)| Behind {
            partition,
            member: ids[usize::from(member)],
            need,
        };
        stored.behind = self.behind.into_iter().map(renumber).collect();
        stored.behind.sort_unstable();
    }
}
