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
    /// `replicas` was lowered, and some rows are still too long. They must not pass for widened
    /// ones, so the table gets to exact shares before it is levelled again.
    pub is_shortening: bool,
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

        let stored_stage = previous
            .load
            .as_ref()
            .map_or(Stage::Exact, |load| load.stage);
        let is_shortening = is_shortening_rows(previous, stored_stage, spec);
        let may_widen = |&max: &usize| max > spec.replicas && !is_shortening;

        let is_resizing = ![0, wanted_partitions].contains(&previous.table.partitions());
        let fits = |traffic: &&Traffic| traffic.partitions() == wanted_partitions && !is_resizing;
        let traffic = load.traffic.as_deref().filter(fits);
        Some(Self {
            spec: load,
            stage: if is_shortening {
                Stage::Exact
            } else {
                stored_stage
            },
            is_shortening,
            traffic: traffic.filter(|traffic| traffic.total() > 0.0),
            max_replicas: load.max_replicas.filter(may_widen),
            joining: joining_members(previous, members),
        })
    }
}

fn is_shortening_rows(previous: &Layout, stage: Stage, spec: &Spec) -> bool {
    let has_long_row = || {
        previous
            .table
            .rows_longer_than(spec.replicas)
            .next()
            .is_some()
    };
    // An exact table has no widened row.
    spec.replicas < previous.replicas || (stage == Stage::Exact && has_long_row())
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
