//! A ring as the commands and the admin port show it. These field names are part of the interface.

use super::Ring;
use serde::Serialize;
use std::net::SocketAddr;

#[derive(Serialize)]
pub struct Summary<'a> {
    pub name: &'a str,
    pub id: &'a str,
    pub version: u64,
    pub partitions: usize,
    pub replicas: usize,
    pub topology: &'a [String],
    pub frozen: bool,
    pub members: Vec<MemberView<'a>>,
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
}

pub fn summary(ring: &Ring) -> Summary<'_> {
    let (layout, endpoints) = (&ring.layout, &ring.endpoints);
    let count = layout.members.len();
    let (replicas, primaries) = (layout.table.replica_counts(count), layout.table.primary_counts(count));
    let members = layout.members.iter().enumerate().map(|(at, member)| MemberView {
        name: &member.name,
        weight: member.weight,
        domain: &member.domain,
        address: endpoints.member(&member.name).and_then(|endpoint| endpoint.address),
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
    }
}

pub fn lookup<'a>(ring: &'a Ring, key: &[u8]) -> Lookup<'a> {
    Lookup {
        key: String::from_utf8_lossy(key).into_owned(),
        partition: ring.partition(key),
        members: ring.members(key).collect(),
    }
}
