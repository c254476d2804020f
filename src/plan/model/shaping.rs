//! What one plan knows of the traffic, and of how earlier plans have shaped the table for it.

use super::member_index::MemberIndex;
use super::member_set::MemberSet;
use super::spec::{LoadSpec, Spec, Strategy};
use super::traffic::Traffic;
use crate::ring::load::Stage;
use crate::ring::{Layout, MemberId};

pub struct Shaping<'a> {
    pub spec: &'a LoadSpec,
    pub stage: Stage,
    /// `None` unless it is for this table's partitions, and those are not about to change.
    pub traffic: Option<&'a Traffic>,
    /// `None` unless a row can be widened.
    pub max_replicas: Option<usize>,
    /// The active members that are new or have gained weight, and have yet to get their part.
    pub joining: MemberSet,
}

impl<'a> Shaping<'a> {
    /// `None` without `load`.
    pub fn new(
        previous: &Layout,
        members: &MemberIndex,
        spec: &'a Spec,
        wanted_partitions: usize,
    ) -> Option<Self> {
        let load = spec.load.as_ref()?;
        if spec.strategy != Strategy::Partition {
            return None;
        }

        // After `replicas` is lowered, every row would pass for a widened one.
        let stored = previous.load.as_ref();
        let stored = stored.filter(|_| spec.replicas >= previous.replicas);

        let is_resizing = ![0, wanted_partitions].contains(&previous.table.partitions());
        let fits = |traffic: &&Traffic| traffic.partitions() == wanted_partitions && !is_resizing;
        let traffic = load.traffic.as_deref().filter(fits);
        Some(Self {
            spec: load,
            stage: stored.map_or(Stage::Exact, |stored| stored.stage),
            traffic: traffic.filter(|traffic| traffic.total() > 0.0),
            max_replicas: load.max_replicas.filter(|&max| max > spec.replicas),
            joining: joining_members(previous, members),
        })
    }
}

fn joining_members(previous: &Layout, members: &MemberIndex) -> MemberSet {
    let mut weights_before = vec![0.0; members.count()];
    for (member, &id) in previous.members.iter().zip(members.previous_ids()) {
        weights_before[usize::from(id)] = member.weight;
    }
    let has_gained = |&id: &MemberId| members.member(id).weight > weights_before[usize::from(id)];
    let gainers = members.active_in_turn(0).filter(has_gained);

    let stored_names = previous.load.iter().flat_map(|load| &load.joining);
    let stored = stored_names.filter_map(|name| members.find(name));

    let mut joining = MemberSet::default();
    for member in gainers.chain(stored).filter(|&id| members.is_active(id)) {
        joining.insert(member.into());
    }
    joining
}
