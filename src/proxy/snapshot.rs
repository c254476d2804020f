//! One version of the ring, made ready to route on.

use super::{Options, key::KeyReader, peer::Peer};
use crate::ring::layout::{HOSTNAME_LABEL, zone_tier};
use crate::ring::{Layout, Member, MemberId, Ring, hash, routing::Routing};
use http::HeaderValue;
use std::{sync::Arc, time::Instant};

pub struct Snapshot {
    pub ring: Ring,
    pub keys: Arc<KeyReader>,
    /// In step with the layout's members, as are `up` and `near`.
    pub peers: Vec<Arc<Peer>>,
    pub up: Vec<bool>,
    pub near: Vec<bool>,
    pub zone: Option<String>,
    pub id: HeaderValue,
    pub version: HeaderValue,
    pub loaded: Instant,
}

impl Snapshot {
    /// What `before` has learnt of a pod stays with that pod.
    pub fn new(ring: Ring, before: Option<&Self>, options: &Options) -> Result<Self, String> {
        let (layout, endpoints) = (&ring.layout, &ring.endpoints);
        let keys = match before.filter(|before| before.routing().key == endpoints.routing.key) {
            Some(before) => before.keys.clone(),
            None => Arc::new(KeyReader::new(&endpoints.routing.key)?),
        };
        let peer = |member: &Member| {
            let endpoint = endpoints.member(&member.name);
            let known = before
                .and_then(|before| Some(&before.peers[before.ring.layout.position(&member.name)?]));
            let same = known.filter(|peer| peer.is_at(endpoint)).cloned();
            same.map_or_else(|| Peer::new(&member.name, endpoint).map(Arc::new), Ok)
        };
        let zone = own_zone(layout, options);
        let is_near = |member| zone.is_some() && zone_of(layout, member) == zone.as_deref();
        Ok(Self {
            keys,
            peers: layout.members.iter().map(peer).collect::<Result<_, _>>()?,
            up: layout
                .members
                .iter()
                .map(|member| endpoints.live_address(&member.name).is_some())
                .collect(),
            near: layout.members.iter().map(is_near).collect(),
            id: layout
                .id
                .parse()
                .map_err(|_| "the ring's id does not fit a header")?,
            version: layout.version.into(),
            loaded: Instant::now(),
            zone,
            ring,
        })
    }

    pub fn routing(&self) -> &Routing {
        &self.ring.endpoints.routing
    }

    pub fn partition(&self, hash: u64) -> usize {
        hash::partition_of(hash, self.ring.layout.table.partitions())
    }

    pub fn row(&self, partition: usize) -> &[MemberId] {
        self.ring.layout.table.row(partition)
    }

    pub fn peer(&self, member: MemberId) -> &Arc<Peer> {
        &self.peers[usize::from(member)]
    }
}

pub fn zone_of<'a>(layout: &Layout, member: &'a Member) -> Option<&'a str> {
    Some(member.domain[zone_tier(&layout.topology)?].as_str()).filter(|zone| !zone.is_empty())
}

fn own_zone(layout: &Layout, options: &Options) -> Option<String> {
    let itself = || layout.member(&options.own_name()?);
    let neighbour = || {
        let node = options.node.as_deref()?;
        layout
            .members
            .iter()
            .find(|member| layout.value_of(member, HOSTNAME_LABEL) == Some(node))
    };
    // The downward API gives an empty value for a label that the pod lacks.
    let given = options.zone.clone().filter(|zone| !zone.is_empty());
    given.or_else(|| Some(zone_of(layout, itself().or_else(neighbour)?)?.to_owned()))
}
