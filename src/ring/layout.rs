//! Who owns what: the half of a ring that changes slowly, at the planner's pace.

pub mod catch_up;
pub(super) mod gaps;
pub mod handoff;
mod history;
pub mod write_modes;

pub use history::{Step, Usage};

use super::duration::Millis;
use super::hash;
use super::load::LoadState;
use super::routing::Write;
use super::table::{MemberId, Table};
use catch_up::{Behind, Need};
use handoff::{Handoff, Handoffs};
use serde::{Deserialize, Serialize};

pub const ZONE_LABEL: &str = "topology.kubernetes.io/zone";
pub const HOSTNAME_LABEL: &str = "kubernetes.io/hostname";

/// One version of the table, with its members and all that the planner needs for the next step.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Layout {
    /// The Ring's name.
    pub name: String,
    /// Differs when a ring is made anew. Versions can be compared only under one id.
    pub id: String,
    pub version: u64,
    pub replicas: usize,
    /// The labels that `Member::domain` gives values for.
    pub topology: Vec<String>,
    /// Sorted by name. A `MemberId` is an index into this.
    pub members: Vec<Member>,
    /// How many replicas each member is heading for.
    pub due: Vec<f64>,
    /// The steps that may still count against the limits, oldest first.
    pub history: Vec<Step>,
    /// When the last step that was dropped from `history` stopped counting. It is kept because a
    /// clock may step back to before it.
    pub forgotten_until: Millis,
    /// The partitions that are spread over fewer domains, to keep within `maxOverload`. Choosing
    /// them anew at each step would cause needless moves.
    #[serde(with = "gaps")]
    pub eased: Vec<u32>,
    /// Present when the Ring has `handoff`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub handoffs: Option<Handoffs>,
    /// Present when the Ring has `load`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub load: Option<LoadState>,
    /// Stored as the body of the block, not in its JSON.
    #[serde(skip)]
    pub table: Table,
}

/// A pod, as far as placement is concerned.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub weight: f64,
    /// One value for each tier, widest first; empty where it is unknown.
    pub domain: Vec<String>,
    /// Kept because a pod that has vanished can no longer say whether its name will return.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owner: Option<Owner>,
}

/// The workload that controls a member's pod.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Owner {
    pub kind: String,
    pub name: String,
}

impl Layout {
    /// The layout before the first plan: version 0, with no table.
    pub fn empty(name: &str, id: &str) -> Self {
        Self {
            name: name.to_owned(),
            id: id.to_owned(),
            ..Self::default()
        }
    }

    pub fn partition_of(&self, key: &[u8]) -> usize {
        hash::partition_of(hash::key_hash(key), self.table.partitions())
    }

    /// The index in `members` of the member with that name.
    pub fn index_of(&self, name: &str) -> Option<usize> {
        self.members
            .binary_search_by(|member| member.name.as_str().cmp(name))
            .ok()
    }

    pub fn name_of(&self, member: MemberId) -> &str {
        &self.members[usize::from(member)].name
    }

    pub fn member(&self, name: &str) -> Option<&Member> {
        self.index_of(name).map(|index| &self.members[index])
    }

    /// A member's value for the tier with that label, if it has one.
    pub fn tier_value<'a>(&self, member: &'a Member, label: &str) -> Option<&'a str> {
        let tier = self.topology.iter().position(|tier| tier == label)?;
        let value = member.domain.get(tier)?;
        (!value.is_empty()).then_some(value)
    }

    /// Whether a partition has more members than `replicas`, for the sake of its reads.
    pub fn is_widened(&self, partition: usize) -> bool {
        let may_widen = matches!(&self.load, Some(load) if load.max_replicas.is_some());
        may_widen && self.table.row(partition).len() > self.replicas
    }

    pub fn widened_partitions(&self) -> impl Iterator<Item = usize> {
        (0..self.table.partitions()).filter(|&partition| self.is_widened(partition))
    }

    pub fn open_handoffs(&self) -> &[Handoff] {
        self.handoffs
            .as_ref()
            .map_or(&[], |handoffs| &handoffs.open)
    }

    /// A partition's open hand-off, if it has one.
    pub fn handoff(&self, partition: usize) -> Option<&Handoff> {
        find_partition(self.open_handoffs(), partition)
    }

    /// A partition's open catch-up, if it has one. It then has no hand-off.
    pub fn catch_up(&self, partition: usize) -> Option<&Handoff> {
        find_partition(self.catch_ups(), partition)
    }

    pub fn handoff_or_catch_up(&self, partition: usize) -> Option<&Handoff> {
        self.handoff(partition).or_else(|| self.catch_up(partition))
    }

    pub fn catch_ups(&self) -> &[Handoff] {
        self.handoffs
            .as_ref()
            .map_or(&[], |handoffs| &handoffs.catch_ups)
    }

    /// The open hand-offs, and then the catch-ups. Both copy data by the same calls.
    pub fn handoffs_and_catch_ups(&self) -> impl Iterator<Item = &Handoff> + Clone {
        self.open_handoffs().iter().chain(self.catch_ups())
    }

    /// Those of a partition's members that are catching up or refilling.
    pub fn behind(&self, partition: usize) -> &[Behind] {
        let Some(handoffs) = &self.handoffs else {
            return &[];
        };
        let all = &handoffs.behind;
        let start = all.partition_point(|replica| replica.partition < partition);
        let end = all.partition_point(|replica| replica.partition <= partition);
        &all[start..end]
    }

    /// What a member needs before its replica of a partition is up to date, if anything.
    pub fn need(&self, partition: usize, member: MemberId) -> Option<Need> {
        let mut behind = self.behind(partition).iter();
        let replica = behind.find(|replica| replica.member == member)?;
        Some(replica.need)
    }

    /// A partition's `write`, if the table records it.
    pub fn write_of(&self, partition: usize) -> Option<Write> {
        Some(self.handoffs.as_ref()?.writes.as_ref()?.of(partition))
    }

    pub fn has_refill(&self) -> bool {
        let mut behind = self.handoffs.iter().flat_map(|handoffs| &handoffs.behind);
        behind.any(|replica| replica.need == Need::Refill)
    }

    /// The version in which `routing.write` last changed, if it has under `handoff`.
    pub fn write_changed_in(&self) -> Option<u64> {
        self.handoffs.as_ref()?.writes.as_ref()?.changed_in
    }

    /// The newcomers in a partition's hand-off. A write must succeed at them as well as at the row.
    pub fn newcomers(&self, partition: usize) -> &[MemberId] {
        self.handoff(partition)
            .map_or(&[], |handoff| &handoff.newcomers)
    }
}

fn find_partition(sorted: &[Handoff], partition: usize) -> Option<&Handoff> {
    let index = sorted.binary_search_by_key(&partition, |handoff| handoff.partition);
    Some(&sorted[index.ok()?])
}

/// Whether a member may have this weight.
pub fn is_valid_weight(weight: f64) -> bool {
    weight.is_sign_positive() && (weight == 0.0 || (0.001..=1e6).contains(&weight))
}

/// The tier that counts as the zone: the standard label, or else the widest that is not the node.
pub fn zone_tier(topology: &[String]) -> Option<usize> {
    let standard = topology.iter().position(|tier| tier == ZONE_LABEL);
    standard.or_else(|| topology.iter().position(|tier| tier != HOSTNAME_LABEL))
}
