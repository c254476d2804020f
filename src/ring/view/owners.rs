//! A ring's owners and epochs, as they are shown.

use crate::ring::duration::Millis;
use crate::ring::file::Ring;
use crate::ring::hash::key_hash;
use crate::ring::owners::{Grant, Owners, Promise};
use serde::Serialize;
use std::collections::BTreeMap;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct OwnersView<'a> {
    /// Every member's guard has confirmed that it serves only under a lease.
    pub in_force: bool,
    /// By member, and then by epoch.
    pub grants: Vec<GrantView<'a>>,
    pub unowned: Vec<usize>,
    /// For the partition that has had no owner for longest.
    pub unowned_since: Option<Millis>,
}

/// The partitions that one member was given in one epoch.
#[derive(Serialize)]
pub struct GrantView<'a> {
    pub member: &'a str,
    pub epoch: u64,
    pub partitions: Vec<usize>,
}

/// Both are `None` while a key has no owner.
#[derive(Serialize)]
pub struct KeyOwner<'a> {
    pub owner: Option<&'a str>,
    pub epoch: Option<u64>,
}

pub fn owners(owners: &Owners) -> OwnersView<'_> {
    let mut by_grant: BTreeMap<&Grant, Vec<usize>> = BTreeMap::new();
    for (partition, grant) in owners.grants() {
        by_grant.entry(grant).or_default().push(partition);
    }
    let grants = by_grant.into_iter().map(|(grant, partitions)| GrantView {
        member: &grant.pod.name,
        epoch: grant.epoch,
        partitions,
    });
    OwnersView {
        in_force: owners.promise == Promise::InForce,
        grants: grants.collect(),
        unowned: owners.unowned().collect(),
        unowned_since: owners.unowned_since(),
    }
}

/// `None` if the ring's owners are not known.
pub fn key_owner<'a>(ring: &'a Ring, key: &[u8]) -> Option<KeyOwner<'a>> {
    let owners = ring.owners.as_deref()?;
    let grant = owners.grant(owners.partition_of(key_hash(key)));
    Some(KeyOwner {
        owner: grant.map(|grant| grant.pod.name.as_str()),
        epoch: grant.map(|grant| grant.epoch),
    })
}
