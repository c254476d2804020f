//! One version of the ring, prepared for routing.

use super::request_counters::RequestCounters;
use super::zone::{Location, zone_of};
use crate::ownership::messages::Term;
use crate::proxy::key::KeyReader;
use crate::proxy::upstream::{Connector, Peer, RequestClass};
use crate::replication::{may_read_alone, may_write_alone, only_primary_has_data};
use crate::ring::owners::Owners;
use crate::ring::routing::{Read, Routing, Write};
use crate::ring::{Layout, MemberId, Ring, hash};
use http::HeaderValue;
use std::sync::Arc;
use std::time::Instant;

pub struct Snapshot {
    pub ring: Ring,
    pub key_reader: Arc<KeyReader>,
    /// This sidecar's zone.
    pub zone: Option<String>,
    /// The value of `Ringway-Ring`.
    pub id_header: HeaderValue,
    /// The value of `Ringway-Version`.
    pub version_header: HeaderValue,
    pub loaded_at: Instant,
    /// Present when the table has `load`.
    pub counters: Option<Arc<RequestCounters>>,
    /// By member id.
    members: Vec<MemberState>,
}

/// With `exclusive`, where a key's requests go.
#[derive(Clone, Copy)]
pub struct Owner {
    pub member: MemberId,
    pub term: Term,
}

struct MemberState {
    peer: Arc<Peer>,
    /// Whether the endpoints say that it is up. `Peer` has this sidecar's own health check.
    is_up: bool,
    is_in_own_zone: bool,
}

impl Snapshot {
    /// A pod that is also in `previous` keeps its [`Peer`], and so what is known of its health.
    pub fn new(
        ring: Ring,
        previous: Option<&Self>,
        location: &Location,
        connector: &Connector,
        workers: usize,
    ) -> Result<Self, String> {
        let (layout, endpoints) = (&ring.layout, &ring.endpoints);
        let key_sources = &endpoints.routing.key;
        let key_reader = match previous {
            Some(previous) if previous.routing().key == *key_sources => previous.key_reader.clone(),
            _ => Arc::new(KeyReader::new(key_sources)?),
        };

        let zone = location.zone(layout);
        let mut members = Vec::with_capacity(layout.members.len());
        for member in &layout.members {
            let endpoint = endpoints.member(&member.name);
            let known = previous.and_then(|previous| previous.peer_named(&member.name));
            let peer = match (known, endpoint) {
                (Some(peer), Some(endpoint)) if peer.is_same_pod(endpoint) => peer.clone(),
                _ => Arc::new(Peer::new(&member.name, endpoint, connector.clone())?),
            };
            members.push(MemberState {
                peer,
                is_up: endpoints.live_address(&member.name).is_some(),
                is_in_own_zone: zone.is_some() && zone_of(layout, member) == zone,
            });
        }

        let previous_counters = previous.and_then(|previous| previous.counters.as_ref());
        Ok(Self {
            key_reader,
            zone: zone.map(str::to_owned),
            id_header: layout
                .id
                .parse()
                .map_err(|_| "the ring's id does not fit a header")?,
            version_header: layout.version.into(),
            loaded_at: Instant::now(),
            counters: RequestCounters::for_layout(layout, previous_counters, workers),
            members,
            ring,
        })
    }

    pub fn layout(&self) -> &Layout {
        &self.ring.layout
    }

    pub fn version(&self) -> u64 {
        self.ring.version()
    }

    pub fn routing(&self) -> &Routing {
        &self.ring.endpoints.routing
    }

    pub fn is_exclusive(&self) -> bool {
        self.ring.endpoints.exclusive
    }

    /// `None` without `exclusive`, and while there is no valid record.
    pub fn owners(&self) -> Option<&Owners> {
        self.ring.owners.as_deref()
    }

    /// `None` if the key has no owner, or the endpoints show another pod of that name. An owner
    /// that is down still serves, until the operator has taken its partitions.
    pub fn owner_of(&self, key_hash: u64) -> Option<Owner> {
        let owners = self.owners()?;
        let partition = owners.partition_of(key_hash);
        let grant = owners.grant(partition)?;
        let member = self.member_id(&grant.pod.name)?;
        let epoch = grant.epoch;
        let is_same_pod = self.peer(member).instance == grant.pod.instance;
        is_same_pod.then_some(Owner {
            member,
            term: Term { partition, epoch },
        })
    }

    pub fn write_of(&self, partition: usize) -> Write {
        self.ring.write_of(partition)
    }

    /// Whether a write may go to several members, now or in a hand-off.
    pub fn may_replicate_writes(&self) -> bool {
        self.layout().handoffs.is_some() || self.routing().write != Write::Primary
    }

    /// Whether members need stamps, and the other headers that only a store has a use for.
    pub fn is_store(&self) -> bool {
        self.may_replicate_writes() || self.routing().read == Read::Quorum
    }

    /// Whether the partition's primary alone is known to have its data.
    pub fn only_primary_has_data(&self, partition: usize) -> bool {
        only_primary_has_data(self.layout(), self.write_of(partition))
    }

    pub fn partition(&self, key_hash: u64) -> usize {
        hash::partition_of(key_hash, self.layout().table.partitions())
    }

    /// A partition's members, primary first.
    pub fn row(&self, partition: usize) -> &[MemberId] {
        self.layout().table.row(partition)
    }

    pub fn member_ids(&self) -> impl Iterator<Item = MemberId> + use<> {
        0..self.members.len() as MemberId
    }

    pub fn member_id(&self, name: &str) -> Option<MemberId> {
        self.layout().index_of(name).map(|index| index as MemberId)
    }

    pub fn peer(&self, member: MemberId) -> &Arc<Peer> {
        &self.members[usize::from(member)].peer
    }

    pub fn is_up(&self, member: MemberId) -> bool {
        self.members[usize::from(member)].is_up
    }

    /// Whether a member's data is complete enough for it to be the only one that gets a request.
    pub fn may_serve_alone(&self, partition: usize, member: MemberId, class: RequestClass) -> bool {
        match class {
            RequestClass::Write => may_write_alone(&self.ring, partition, member),
            RequestClass::Read | RequestClass::PinnedRead => {
                may_read_alone(&self.ring, partition, member)
            }
        }
    }

    pub fn is_in_own_zone(&self, member: MemberId) -> bool {
        self.members[usize::from(member)].is_in_own_zone
    }

    fn peer_named(&self, name: &str) -> Option<&Arc<Peer>> {
        self.member_id(name).map(|member| self.peer(member))
    }
}
