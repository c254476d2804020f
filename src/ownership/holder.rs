//! A guard's side of the protocol: which partitions it may serve, and until when.

use super::messages::Term;
use crate::ring::Millis;
use crate::ring::owners::{MAX_OWNED_PARTITIONS, Owners};
use std::collections::{BTreeMap, BTreeSet};

/// Before any time that a clock gives.
const LONG_AGO: Millis = Millis::MIN;

pub struct Holder {
    /// The digest of this pod's UID.
    instance: String,
    lease_end: Millis,
    /// That of the last record that was read.
    last_epoch: u64,
    /// The terms that new requests are let in under, while the lease lasts.
    owned: BTreeSet<Term>,
    /// The terms that have ended, with when their open requests are cut.
    draining: BTreeMap<Term, Millis>,
    open_requests: BTreeMap<Term, usize>,
    /// By partition. A read that began before one may still show what it ended.
    revocations: BTreeMap<usize, Revocation>,
}

#[derive(Default)]
struct Revocation {
    up_to_epoch: u64,
    at: Millis,
}

/// A consistent read of the record. A guard makes one at a time, and a watch event is not one.
pub struct RecordRead<'a> {
    pub began_at: Millis,
    /// `None` if there is no record, or none that the operator wrote.
    pub owners: Option<&'a Owners>,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("this member does not own that partition in that epoch")]
    NotOwner,
    #[error("this member's lease has lapsed, as its guard cannot read the record of owners")]
    Lapsed,
}

impl Holder {
    pub fn new(instance: String) -> Self {
        Self {
            instance,
            lease_end: LONG_AGO,
            last_epoch: 0,
            owned: BTreeSet::new(),
            draining: BTreeMap::new(),
            open_requests: BTreeMap::new(),
            revocations: BTreeMap::new(),
        }
    }

    pub fn instance(&self) -> &str {
        &self.instance
    }

    /// Renews the lease, from when the read began. The terms that it no longer shows are cut at
    /// `drain_until`, or when the last lease that covered them ends.
    pub fn renew(&mut self, read: RecordRead<'_>, drain_until: Millis) {
        self.revocations.retain(|_, it| it.at >= read.began_at);
        let mut granted = read.owners.map(|it| self.terms_in(it)).unwrap_or_default();
        granted.retain(|term| {
            let revocation = self.revocations.get(&term.partition);
            revocation.is_none_or(|it| it.up_to_epoch < term.epoch)
        });

        let lost: Vec<Term> = self.owned.difference(&granted).copied().collect();
        for term in lost {
            self.end_term(term, drain_until);
        }
        self.owned = granted;
        self.lease_end = read.owners.map_or(LONG_AGO, |it| read.began_at + it.lease);
        self.last_epoch = read.owners.map_or(0, |it| it.last_epoch);
    }

    /// Lets no more requests in under these terms, which needs no API server. Returns those under
    /// which nothing passes any more.
    pub fn revoke(&mut self, terms: &[Term], now: Millis, drain_until: Millis) -> Vec<Term> {
        for &term in terms
            .iter()
            .filter(|it| it.partition < MAX_OWNED_PARTITIONS)
        {
            let revocation = self.revocations.entry(term.partition).or_default();
            revocation.up_to_epoch = revocation.up_to_epoch.max(term.epoch);
            revocation.at = now;
            self.end_term(term, drain_until);
        }
        let has_ended = |term: &Term| now >= self.cut_at(*term);
        terms.iter().copied().filter(has_ended).collect()
    }

    /// Each success must be followed by one call of [`Self::end_request`].
    pub fn begin_request(&mut self, term: Term, now: Millis) -> Result<(), Refusal> {
        if !self.owns(term) {
            return Err(Refusal::NotOwner);
        }
        if !self.has_lease(now) {
            return Err(Refusal::Lapsed);
        }
        *self.open_requests.entry(term).or_default() += 1;
        Ok(())
    }

    pub fn end_request(&mut self, term: Term) {
        let count = self.open_requests.entry(term).or_insert(1);
        *count -= 1;
        if *count == 0 {
            self.open_requests.remove(&term);
            self.draining.remove(&term);
        }
    }

    /// From when nothing may pass under a term, unless the lease is renewed first.
    pub fn cut_at(&self, term: Term) -> Millis {
        if self.owns(term) {
            return self.lease_end;
        }
        self.draining.get(&term).copied().unwrap_or(LONG_AGO)
    }

    /// Whether the term is this member's, though its lease may have lapsed.
    pub fn owns(&self, term: Term) -> bool {
        self.owned.contains(&term)
    }

    pub fn has_lease(&self, now: Millis) -> bool {
        now < self.lease_end
    }

    pub fn lease_left(&self, now: Millis) -> Millis {
        self.lease_end.saturating_sub(now).max(0)
    }

    /// What it would let a request in under. That is nothing while the lease has lapsed.
    pub fn terms(&self, now: Millis) -> Vec<Term> {
        if !self.has_lease(now) {
            return Vec::new();
        }
        self.owned.iter().copied().collect()
    }

    /// Whether it has read a record that is as new as this epoch.
    pub fn knows_of(&self, epoch: u64) -> bool {
        epoch <= self.last_epoch
    }

    /// Whether a record that a watch has shown is a reason to read it.
    pub fn is_affected_by(&self, owners: &Owners) -> bool {
        self.lease_end == LONG_AGO || self.terms_in(owners) != self.owned
    }

    fn terms_in(&self, owners: &Owners) -> BTreeSet<Term> {
        let mut terms = BTreeSet::new();
        for (partition, grant) in owners.grants() {
            if grant.pod.instance == self.instance {
                let epoch = grant.epoch;
                terms.insert(Term { partition, epoch });
            }
        }
        terms
    }

    /// A later renewal must not cover the term, as the operator's wait does not.
    fn end_term(&mut self, term: Term, drain_until: Millis) {
        if self.owned.remove(&term) && self.open_requests.contains_key(&term) {
            self.draining.insert(term, drain_until.min(self.lease_end));
        }
    }
}
