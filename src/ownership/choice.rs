//! Chooses who should own a partition. A poor choice costs time, but never safety.

use super::health::Standing;
use super::inputs::{Inputs, Member};
use crate::ring::MemberId;
use crate::ring::hash::pair_hash;
use crate::ring::owners::OwnerPod;
use std::sync::Arc;

pub struct Chooser<'a> {
    inputs: &'a Inputs,
    /// By member id.
    standings: Vec<Standing>,
    /// The members that could be given a partition.
    candidates: Vec<MemberId>,
}

impl<'a> Chooser<'a> {
    pub fn new(inputs: &'a Inputs, standings: Vec<Standing>) -> Self {
        let is_candidate = |&member: &MemberId| {
            let standing = standings[usize::from(member)];
            !matches!(standing, Standing::NoLease | Standing::Failed)
        };
        let all = 0..standings.len() as MemberId;
        Self {
            inputs,
            candidates: all.filter(is_candidate).collect(),
            standings,
        }
    }

    /// Whether to take a partition away from its owner.
    pub fn should_revoke(&self, partition: usize, owner: &OwnerPod) -> bool {
        // A pod that is ending can still confirm, which saves its successor the wait.
        let Some(owner) = self.inputs.id_of(owner) else {
            return true;
        };
        let row = self.inputs.row(partition);
        let is_settled = |&member: &MemberId| self.standing(member) == Standing::Settled;
        match self.standing(owner) {
            Standing::Failed => self.next_owner(partition).is_some(),
            Standing::NotPolled | Standing::NoLease => false,
            _ if row.first() == Some(&owner) => false,
            _ if row.contains(&owner) => row.first().is_some_and(is_settled),
            _ => row.iter().any(is_settled),
        }
    }

    /// If the operator has lost every guard since it took a partition, the fault is probably its
    /// own. The last owner is then the best guess, and is known to have a guard.
    pub fn next_or_last_owner(
        &self,
        partition: usize,
        last_owner: Option<Arc<OwnerPod>>,
    ) -> Option<Arc<OwnerPod>> {
        if self.candidates.is_empty() {
            return last_owner.filter(|pod| self.inputs.id_of(pod).is_some());
        }
        Some(self.next_owner(partition)?.pod.clone())
    }

    /// `None` if no guard answers, or if the best member's is only now being asked.
    fn next_owner(&self, partition: usize) -> Option<&'a Member> {
        let row = self.inputs.row(partition);
        let is_well = |&member: &MemberId| {
            let standing = self.standing(member);
            matches!(
                standing,
                Standing::Settled | Standing::New | Standing::NotPolled
            )
        };
        let first_well = row.iter().copied().find(is_well);
        let best = first_well.or_else(|| self.best_of_all(partition))?;
        if self.standing(best) == Standing::NotPolled {
            return None;
        }
        self.inputs.members[usize::from(best)].as_ref()
    }

    /// Rendezvous hashing spreads a failed member's partitions over the others.
    fn best_of_all(&self, partition: usize) -> Option<MemberId> {
        let row = self.inputs.row(partition);
        self.candidates.iter().copied().min_by_key(|&id| {
            let member = &self.inputs.layout.members[usize::from(id)];
            let has_failed_lately = self.standing(id) == Standing::Recovering;
            let is_drained = member.weight == 0.0;
            let is_outside_row = !row.contains(&id);
            let hash = pair_hash(&member.name, partition as u64);
            (has_failed_lately, is_drained, is_outside_row, hash)
        })
    }

    fn standing(&self, member: MemberId) -> Standing {
        self.standings[usize::from(member)]
    }
}
