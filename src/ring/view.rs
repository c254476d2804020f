//! A ring as the commands and the admin port show it. These field names are part of the interface.

use super::{Layout, MemberId, Ring, handoff::Handoff};
use serde::Serialize;
use std::{collections::BTreeSet, net::SocketAddr};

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
    /// The partitions that moved with no fit source.
    pub may_lack_writes: BTreeSet<u32>,
}

#[derive(Serialize)]
pub struct HandoffView<'a> {
    pub partition: usize,
    /// `Begin` or `Copy`.
    pub stage: &'static str,
    pub since: u64,
    pub incoming: Vec<&'a str>,
    pub from: Vec<&'a str>,
}

/// Whom a newcomer copies a partition from, as its application is told.
#[derive(Serialize)]
pub struct Gain<'a> {
    pub partition: usize,
    /// The version under which the copy may start, once it may.
    pub version: Option<u64>,
    pub from: Vec<Source<'a>>,
}

#[derive(Serialize)]
pub struct Source<'a> {
    pub name: &'a str,
    pub address: Option<SocketAddr>,
}

pub fn handoff<'a>(layout: &'a Layout, handoff: &Handoff) -> HandoffView<'a> {
    let names = |members: &[MemberId]| {
        members
            .iter()
            .map(|&member| layout.name_of(member))
            .collect()
    };
    let stage = if handoff.copy.is_some() {
        "Copy"
    } else {
        "Begin"
    };
    HandoffView {
        partition: handoff.partition,
        stage,
        since: handoff.since,
        incoming: names(&handoff.incoming),
        from: names(&handoff.from),
    }
}

pub fn gains<'a>(ring: &'a Ring, member: &str) -> Vec<Gain<'a>> {
    let layout = &ring.layout;
    let is_me = |id: &MemberId| layout.name_of(*id) == member;
    let gain = |handoff: &Handoff| {
        let sources = handoff
            .from
            .iter()
            .filter(|id| handoff.copy.is_some() && !is_me(id))
            .map(|&id| layout.name_of(id));
        let source = |name| Source {
            name,
            address: ring
                .endpoints
                .member(name)
                .and_then(|endpoint| endpoint.address),
        };
        Gain {
            partition: handoff.partition,
            version: handoff.copy.map(|copy| copy.version),
            from: sources.map(source).collect(),
        }
    };
    layout
        .open_handoffs()
        .iter()
        .filter(|handoff| handoff.incoming.iter().any(is_me))
        .map(gain)
        .collect()
}

#[derive(Serialize)]
pub struct MemberView<'a> {
    pub name: &'a str,
    pub weight: f64,
    pub domain: &'a [String],
    pub address: Option<SocketAddr>,
    pub up: bool,
    pub replicas: u32,
    pub primaries: u32,
    pub due: f64,
}

#[derive(Serialize)]
pub struct Lookup<'a> {
    pub key: String,
    pub partition: usize,
    pub members: Vec<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub handoff: Option<HandoffView<'a>>,
}

pub fn summary(ring: &Ring) -> Summary<'_> {
    let (layout, endpoints) = (&ring.layout, &ring.endpoints);
    let count = layout.members.len();
    let (replicas, primaries) = (
        layout.table.replica_counts(count),
        layout.table.primary_counts(count),
    );
    let members = layout
        .members
        .iter()
        .enumerate()
        .map(|(at, member)| MemberView {
            name: &member.name,
            weight: member.weight,
            domain: &member.domain,
            address: endpoints
                .member(&member.name)
                .and_then(|endpoint| endpoint.address),
            up: endpoints.live_address(&member.name).is_some(),
            replicas: replicas[at],
            primaries: primaries[at],
            due: layout.due[at],
        });
    Summary {
        name: &layout.name,
        id: &layout.id,
        version: layout.version,
        partitions: layout.table.partitions(),
        replicas: layout.replicas,
        topology: &layout.topology,
        frozen: endpoints.frozen,
        members: members.collect(),
        may_lack_writes: layout.partitions_at_risk(),
        handoffs: layout
            .open_handoffs()
            .iter()
            .map(|open| handoff(layout, open))
            .collect(),
    }
}

pub fn lookup<'a>(ring: &'a Ring, key: &[u8]) -> Lookup<'a> {
    Lookup {
        key: String::from_utf8_lossy(key).into_owned(),
        partition: ring.partition(key),
        members: ring.members(key).collect(),
        handoff: ring
            .layout
            .handoff(ring.partition(key))
            .map(|open| handoff(&ring.layout, open)),
    }
}
