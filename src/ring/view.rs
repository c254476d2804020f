//! A ring as the commands and the admin port show it. The field names are part of the interface.

mod load;
mod owners;

pub use load::{HotPartitionView, LoadView, MemberLoad, load, member_load};
pub use owners::{GrantView, KeyOwner, OwnersView};

use super::endpoints::{Endpoint, Endpoints};
use super::file::Ring;
use super::layout::Layout;
use super::layout::handoff::Handoff;
use super::routing::Write;
use super::table::MemberId;
use serde::Serialize;
use std::collections::BTreeSet;
use std::net::SocketAddr;

/// All of a ring but its table.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Summary<'a> {
    pub name: &'a str,
    pub id: &'a str,
    pub version: u64,
    pub partitions: usize,
    pub replicas: usize,
    pub topology: &'a [String],
    pub frozen: bool,
    pub members: Vec<MemberView<'a>>,
    pub handoffs: Vec<HandoffView<'a>>,
    /// The partitions of every loss that has not been accepted.
    pub may_lack_writes: BTreeSet<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub load: Option<LoadView<'a>>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub exclusive: bool,
    /// With `exclusive`, if they are known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owners: Option<OwnersView<'a>>,
}

#[derive(Serialize)]
pub struct MemberView<'a> {
    pub name: &'a str,
    pub weight: f64,
    pub domain: &'a [String],
    pub address: Option<SocketAddr>,
    pub up: bool,
    /// Its pod is terminating, and waits until its partitions are handed over.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub leaving: bool,
    pub replicas: u32,
    pub primaries: u32,
    pub due: f64,
    /// Its requests over its share of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub load: Option<f64>,
}

#[derive(Serialize)]
pub struct HandoffView<'a> {
    pub partition: usize,
    pub stage: HandoffStage,
    pub since: u64,
    pub incoming: Vec<&'a str>,
    pub from: Vec<&'a str>,
    /// The row stays, and those in `incoming` catch up or refill.
    #[serde(rename = "catchUp", skip_serializing_if = "std::ops::Not::not")]
    pub is_catch_up: bool,
    /// The partition's `write` after the switch, if that changes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub write: Option<Write>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum HandoffStage {
    /// The newcomers take writes, and may not copy yet.
    Begin,
    Copy,
}

/// Where one key is.
#[derive(Serialize)]
pub struct Lookup<'a> {
    pub key: String,
    pub partition: usize,
    pub members: Vec<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub handoff: Option<HandoffView<'a>>,
    #[serde(flatten)]
    pub ownership: Option<KeyOwner<'a>>,
}

/// A partition that a newcomer must copy, as its application is told.
#[derive(Serialize)]
pub struct Gain<'a> {
    pub partition: usize,
    /// The version under which the copy may start, once it may.
    pub version: Option<u64>,
    pub from: Vec<CopySource<'a>>,
}

/// A member to copy a partition from.
#[derive(Serialize)]
pub struct CopySource<'a> {
    pub name: &'a str,
    pub address: Option<SocketAddr>,
}

pub fn summary(ring: &Ring) -> Summary<'_> {
    let layout = &ring.layout;
    let handoffs = layout
        .handoffs_and_catch_ups()
        .map(|open| handoff(layout, open));
    Summary {
        name: &layout.name,
        id: &layout.id,
        version: layout.version,
        partitions: layout.table.partitions(),
        replicas: layout.replicas,
        topology: &layout.topology,
        frozen: ring.endpoints.frozen,
        members: members(ring),
        handoffs: handoffs.collect(),
        may_lack_writes: layout.partitions_at_risk(),
        load: load(ring),
        exclusive: ring.endpoints.exclusive,
        owners: ring.owners.as_deref().map(owners::owners),
    }
}

fn members(ring: &Ring) -> Vec<MemberView<'_>> {
    let (layout, endpoints) = (&ring.layout, &ring.endpoints);
    let replica_counts = layout.table.replica_counts(layout.members.len());
    let primary_counts = layout.table.primary_counts(layout.members.len());
    layout
        .members
        .iter()
        .enumerate()
        .map(|(index, member)| MemberView {
            name: &member.name,
            weight: member.weight,
            domain: &member.domain,
            address: address(endpoints, &member.name),
            up: endpoints.live_address(&member.name).is_some(),
            leaving: endpoints
                .member(&member.name)
                .is_some_and(Endpoint::is_leaving),
            replicas: replica_counts[index],
            primaries: primary_counts[index],
            due: layout.due[index],
            load: member_load(ring, &member.name),
        })
        .collect()
}

pub fn handoff<'a>(layout: &'a Layout, handoff: &Handoff) -> HandoffView<'a> {
    let stage = match handoff.copy {
        Some(_) => HandoffStage::Copy,
        None => HandoffStage::Begin,
    };
    HandoffView {
        partition: handoff.partition,
        stage,
        since: handoff.began_in_version,
        incoming: names(layout, &handoff.newcomers).collect(),
        from: names(layout, &handoff.sources).collect(),
        is_catch_up: layout.catch_up(handoff.partition).is_some(),
        write: handoff.write,
    }
}

pub fn lookup<'a>(ring: &'a Ring, key: &[u8]) -> Lookup<'a> {
    let partition = ring.partition(key);
    let open_handoff = ring.layout.handoff_or_catch_up(partition);
    Lookup {
        key: String::from_utf8_lossy(key).into_owned(),
        partition,
        members: ring.members(key).collect(),
        handoff: open_handoff.map(|open| handoff(&ring.layout, open)),
        ownership: owners::key_owner(ring, key),
    }
}

/// The open hand-offs and catch-ups in which `member` is a newcomer.
pub fn gains<'a>(ring: &'a Ring, member: &str) -> Vec<Gain<'a>> {
    let layout = &ring.layout;
    let mut gains: Vec<Gain<'a>> = layout
        .handoffs_and_catch_ups()
        .filter(|handoff| names(layout, &handoff.newcomers).any(|name| name == member))
        .map(|handoff| Gain {
            partition: handoff.partition,
            version: handoff.copy.map(|copy| copy.version),
            from: copy_sources(ring, handoff, member),
        })
        .collect();
    gains.sort_by_key(|gain| gain.partition);
    gains
}

/// There are none until the copy may start, and a newcomer never copies from itself.
fn copy_sources<'a>(ring: &'a Ring, handoff: &Handoff, newcomer: &str) -> Vec<CopySource<'a>> {
    if handoff.copy.is_none() {
        return Vec::new();
    }
    names(&ring.layout, &handoff.sources)
        .filter(|&name| name != newcomer)
        .map(|name| CopySource {
            name,
            address: address(&ring.endpoints, name),
        })
        .collect()
}

fn names<'a>(layout: &'a Layout, members: &[MemberId]) -> impl Iterator<Item = &'a str> {
    members.iter().map(|&member| layout.name_of(member))
}

/// A member's address, whether it is up or down.
fn address(endpoints: &Endpoints, member: &str) -> Option<SocketAddr> {
    endpoints.member(member)?.address
}
