//! The operator's side of the protocol: decides the next record of owners.
//!
//! A partition never goes straight from one owner to the next. One write makes it `Revoked`, and
//! a later one names the next owner, once `waits` allows that.

use super::choice::Chooser;
use super::health::Health;
use super::inputs::{Inputs, Member, RoutingMode};
use super::messages::{Answer, LONGEST_SWITCH, Term};
use super::summary::Summary;
use super::waits::{MARGIN, Waits};
use crate::ring::Millis;
use crate::ring::owners::{Grant, MAX_LEASE, OwnerPod, Owners, Ownership, Promise};
use std::collections::BTreeMap;
use std::sync::Arc;

/// One leader's knowledge of one Ring. A new leader has none, so it starts every wait again.
#[derive(Default)]
pub struct Assigner {
    /// That of the record's ConfigMap. Empty if there is none.
    uid: String,
    current: Option<Current>,
    /// The last record that this assigner asked to have written.
    proposed: Option<Owners>,
    /// The highest that it has seen in any record, valid or not.
    last_epoch: u64,
    last_revision: u64,
    health: Health,
    /// When it first saw that sidecars are told to route by owners.
    owners_mode_since: Option<Millis>,
}

struct Current {
    owners: Owners,
    waits: Waits,
}

/// What a read or a write of the record's ConfigMap has returned.
pub enum Stored {
    Absent,
    /// The operator did not write this into this ConfigMap, so it names no owner.
    Void {
        uid: String,
        owners: Option<Owners>,
    },
    Valid(Owners),
}

/// The two clocks. Only epochs and reports use the wall clock.
#[derive(Clone, Copy)]
pub struct Time {
    pub now: Millis,
    pub unix: Millis,
}

/// A guard to keep asking.
#[derive(Clone, Debug, PartialEq)]
pub struct PollRequest {
    pub pod: Arc<OwnerPod>,
    pub revoke: Vec<Term>,
}

impl Assigner {
    /// `now` must be from after the call returned.
    pub fn record_stored(&mut self, stored: Stored, now: Millis) {
        let earlier = self.current.take();
        let proposed = self.proposed.take();
        match stored {
            Stored::Absent => self.uid.clear(),
            Stored::Void { uid, owners } => {
                self.uid = uid;
                if let Some(owners) = &owners {
                    self.note_counters(owners);
                }
            }
            Stored::Valid(owners) => {
                self.uid.clone_from(&owners.uid);
                self.note_counters(&owners);
                let is_own = |earlier: &Current| {
                    earlier.owners == owners || proposed.as_ref() == Some(&owners)
                };
                let waits = match earlier.filter(is_own) {
                    Some(mut earlier) => {
                        earlier
                            .waits
                            .follow_own_write(&earlier.owners, &owners, now);
                        earlier.waits
                    }
                    None => Waits::start(&owners, now),
                };
                self.current = Some(Current { owners, waits });
            }
        }
    }

    /// `instance` is that of the pod that was called.
    pub fn record_answer(&mut self, instance: &str, answer: Answer, now: Millis) {
        if let Answer::Report(report) = &answer
            && let Some(Current { owners, waits }) = &mut self.current
        {
            waits.confirm(owners, report);
        }
        self.health.record(instance, answer, now);
    }

    /// The record to write in the place of the one that was last stored, if it is to change. The
    /// write must fail if anyone has written since.
    pub fn next_record(&mut self, inputs: &Inputs, time: Time) -> Option<Owners> {
        let chooser = Chooser::new(inputs, self.health.judge(inputs, time.now));
        self.owners_mode_since = match inputs.routing_mode {
            RoutingMode::Owners => self.owners_mode_since.or(Some(time.now)),
            RoutingMode::Table => None,
        };

        let fits = |current: &&Current| current.owners.partitions.len() == inputs.partitions;
        let mut next = match self.current.as_ref().filter(fits) {
            Some(current) => self.advance(current, inputs, &chooser, time),
            None => self.first_record(inputs, time),
        };
        if matches!(&self.current, Some(current) if current.owners == next) {
            return None;
        }
        next.revision = self.last_revision + 1;
        self.proposed = Some(next.clone());
        Some(next)
    }

    /// By `instance`: every member, and every other pod that has yet to confirm a revocation. A
    /// pod is told only of what a stored record has taken from it.
    pub fn polls_wanted(&self, inputs: &Inputs) -> BTreeMap<String, PollRequest> {
        let request_for = |pod: &Arc<OwnerPod>| PollRequest {
            pod: pod.clone(),
            revoke: Vec::new(),
        };
        let mut polls_wanted = BTreeMap::new();
        for member in inputs.present() {
            polls_wanted.insert(member.pod.instance.clone(), request_for(&member.pod));
        }

        let partitions = self.current.iter().flat_map(|it| &it.owners.partitions);
        for (partition, ownership) in partitions.enumerate() {
            if let Ownership::Revoked { grant, .. } = ownership {
                let entry = polls_wanted.entry(grant.pod.instance.clone());
                let wanted = entry.or_insert_with(|| request_for(&grant.pod));
                let epoch = grant.epoch;
                wanted.revoke.push(Term { partition, epoch });
            }
        }
        polls_wanted
    }

    /// `None` until there is a record.
    pub fn summary(&self, inputs: &Inputs) -> Option<Summary> {
        let owners = &self.current.as_ref()?.owners;
        let fits = owners.partitions.len() == inputs.partitions;
        fits.then(|| Summary::new(owners, inputs, &self.health))
    }

    fn note_counters(&mut self, owners: &Owners) {
        self.last_epoch = self.last_epoch.max(owners.last_epoch);
        self.last_revision = self.last_revision.max(owners.revision);
    }

    /// A ConfigMap that is being created has no UID yet, so this is then written twice.
    fn first_record(&self, inputs: &Inputs, time: Time) -> Owners {
        Owners {
            uid: self.uid.clone(),
            revision: self.last_revision,
            lease: inputs.lease,
            longest_lease: MAX_LEASE.millis(),
            last_epoch: self.last_epoch,
            promise: Promise::Starting,
            partitions: vec![Ownership::Unknown { since: time.unix }; inputs.partitions],
        }
    }

    fn advance(
        &self,
        Current { owners, waits }: &Current,
        inputs: &Inputs,
        chooser: &Chooser<'_>,
        time: Time,
    ) -> Owners {
        let may_name_owners = self.may_name_owners(owners, inputs, time.now);
        let epoch = (self.last_epoch + 1).max(time.unix.max(0) as u64);

        let mut next = owners.clone();
        for (partition, ownership) in next.partitions.iter_mut().enumerate() {
            if let Ownership::Owned(grant) = ownership {
                if chooser.should_revoke(partition, &grant.pod) {
                    let (grant, since) = (grant.clone(), time.unix);
                    *ownership = Ownership::Revoked { grant, since };
                }
                continue;
            }
            let mut last_owner = None;
            if let Some(since) = ownership.unowned_since()
                && waits.is_over(owners, partition, time.now)
            {
                last_owner = ownership.pod().cloned();
                *ownership = Ownership::Free { since };
            }
            if let Ownership::Free { .. } = ownership
                && may_name_owners
                && let Some(pod) = chooser.next_or_last_owner(partition, last_owner)
            {
                *ownership = Ownership::Owned(Grant { pod, epoch });
                next.last_epoch = epoch;
            }
        }

        next.lease = inputs.lease;
        next.longest_lease = waits.longest_lease(owners, inputs.lease, time.now);
        next.promise = self.promise(&next, inputs);
        next
    }

    /// The first owners wait until no guard serves without a lease, but not for one that is away.
    fn may_name_owners(&self, owners: &Owners, inputs: &Inputs, now: Millis) -> bool {
        let Some(since) = self.owners_mode_since else {
            return false;
        };
        let is_not_awaited = |member: &Member| {
            let answer = self.health.last_answer(member);
            let never_switches = matches!(answer, Some(Answer::NoGuard | Answer::OldGuard));
            never_switches || self.health.has_confirmed(member)
        };
        owners.promise == Promise::InForce
            || owners.grants().next().is_some()
            || inputs.present().all(is_not_awaited)
            || now >= since + LONGEST_SWITCH + MARGIN
    }

    fn promise(&self, next: &Owners, inputs: &Inputs) -> Promise {
        if inputs.routing_mode == RoutingMode::Table {
            return Promise::Starting;
        }
        let mut members = inputs.present();
        let all_have_confirmed = members.all(|member| self.health.has_confirmed(member));
        if all_have_confirmed && !next.waits_for_earlier_leases() {
            return Promise::InForce;
        }
        next.promise
    }
}
