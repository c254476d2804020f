//! What the Ring's status and the metrics say of its owners.

use super::health::Health;
use super::inputs::{Inputs, Member, RoutingMode};
use super::messages::{Answer, LeaseState};
use crate::ring::Millis;
use crate::ring::owners::{Owners, Ownership, Promise};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug, PartialEq)]
pub struct Summary {
    /// That of the table which it compares the owners with.
    pub table_version: u64,
    pub promise: Promise,
    pub routing_mode: RoutingMode,
    pub waits_for_earlier_leases: bool,
    /// The partitions that have no owner.
    pub unowned: Vec<usize>,
    /// By the wall clock, for the one that has had none for longest.
    pub unowned_since: Option<Millis>,
    /// How many are not owned by their primary.
    pub off_primary: usize,
    /// The names of the pods that have yet to confirm a revocation.
    pub revoked_from: BTreeSet<String>,
    /// By name, the members that can never own anything.
    pub unfit: BTreeMap<String, Unfit>,
    /// The members whose guards have never been heard to hold a lease.
    pub unconfirmed: BTreeSet<String>,
    /// By name, what is wrong with each other member that has not reported a lease for a while.
    pub without_lease: BTreeMap<String, String>,
    /// The owners that are among those.
    pub owners_without_lease: BTreeSet<String>,
    /// Some member's guard knows `exclusive`, and answers.
    pub has_fit_guard: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unfit {
    NoGuard,
    OldGuard,
    CannotHoldLease,
}

impl Unfit {
    fn of(answer: &Answer, member: &Member) -> Option<Self> {
        match answer {
            Answer::NoGuard => Some(Self::NoGuard),
            Answer::OldGuard => Some(Self::OldGuard),
            Answer::Report(report) if report.lease == LeaseState::Unobtainable => {
                Some(Self::CannotHoldLease)
            }
            // The address of a pod that is down may be another's by now.
            Answer::Report(report) if report.instance != member.pod.instance && member.is_up => {
                Some(Self::CannotHoldLease)
            }
            Answer::Report(_) | Answer::Failed(_) => None,
        }
    }
}

impl Summary {
    pub(super) fn new(owners: &Owners, inputs: &Inputs, health: &Health) -> Self {
        let mut summary = Self {
            table_version: inputs.layout.version,
            promise: owners.promise,
            routing_mode: inputs.routing_mode,
            waits_for_earlier_leases: owners.waits_for_earlier_leases(),
            unowned: owners.unowned().collect(),
            unowned_since: owners.unowned_since(),
            off_primary: 0,
            revoked_from: BTreeSet::new(),
            unfit: BTreeMap::new(),
            unconfirmed: BTreeSet::new(),
            without_lease: BTreeMap::new(),
            owners_without_lease: BTreeSet::new(),
            has_fit_guard: false,
        };
        for member in inputs.present() {
            summary.add_member(member, health);
        }
        for (partition, ownership) in owners.partitions.iter().enumerate() {
            summary.add_partition(partition, ownership, inputs);
        }
        summary
    }

    /// Whether sidecars that still route by the table can switch without a long outage.
    pub fn is_ready_for_switch(&self) -> bool {
        !self.waits_for_earlier_leases && self.has_fit_guard
    }

    fn add_member(&mut self, member: &Member, health: &Health) {
        let name = &member.pod.name;
        if !health.has_confirmed(member) {
            self.unconfirmed.insert(name.clone());
        }
        let Some(answer) = health.last_answer(member) else {
            return;
        };
        if let Some(unfit) = Unfit::of(answer, member) {
            self.unfit.insert(name.clone(), unfit);
            return;
        }

        self.has_fit_guard |= matches!(answer, Answer::Report(_));
        if !health.is_overdue(member) {
            return;
        }
        let problem = match answer {
            Answer::Failed(problem) => format!("{problem}; let the operator reach its port"),
            _ => "its guard has no lease; let it reach the API server".to_owned(),
        };
        self.without_lease.insert(name.clone(), problem);
    }

    fn add_partition(&mut self, partition: usize, ownership: &Ownership, inputs: &Inputs) {
        if let Ownership::Revoked { grant, .. } = ownership {
            self.revoked_from.insert(grant.pod.name.clone());
        }
        let Some(grant) = ownership.grant() else {
            self.off_primary += 1;
            return;
        };
        if inputs.id_of(&grant.pod).as_ref() != inputs.row(partition).first() {
            self.off_primary += 1;
        }
        if self.without_lease.contains_key(&grant.pod.name) {
            self.owners_without_lease.insert(grant.pod.name.clone());
        }
    }
}
