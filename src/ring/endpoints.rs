//! Where the members are and who is up: the half of a ring that changes at once.

use super::duration::Millis;
use super::load::MeasuredLoad;
use super::routing::Routing;
use serde::{Deserialize, Serialize};
use std::net::SocketAddr;

/// What a sidecar needs, besides the layout, to send a request.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Endpoints {
    /// The id of the layout that these belong to.
    pub id: String,
    pub routing: Routing,
    /// The Ring's `handoff.path`, which gateways refuse.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub handoff_path: Option<String>,
    /// Sidecars route by the record of owners, and guards serve only under a lease.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub exclusive: bool,
    /// The Ring has `exclusive`, but is routed as before for now.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub exclusive_deferred: bool,
    /// So many members are down that none is removed for being down too long.
    pub frozen: bool,
    /// When a Deployment among the members began to roll.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rolling_since: Option<Millis>,
    /// When the ring began to fill again after all its holders were gone, until it has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cold_start_at: Option<Millis>,
    /// With `load`, once there are counts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub load: Option<MeasuredLoad>,
    /// Sorted by name.
    pub members: Vec<Endpoint>,
}

/// One member's address and health.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Endpoint {
    pub name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<SocketAddr>,
    /// A digest of the pod's UID. It tells pods apart, as names and addresses are both reused.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub instance: String,
    /// Absent while the member is up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub down_since: Option<Millis>,
    /// Since when nothing has been known to bring its name back, while other members were up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub missing_since: Option<Millis>,
    /// It was missing while no member was up, so it may be on its way back with the others.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub suspended: bool,
    /// Kept because a pod that has vanished can no longer say.
    #[serde(default, skip_serializing_if = "Naming::is_other")]
    pub naming: Naming,
    /// With `handoff`: its pod is terminating, or is unready and not wanted any more.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub termination: Option<Termination>,
    /// With `handoff.catchUp`: a digest of its pod and containers when it was last up, to notice a
    /// restart.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub incarnation: Option<u32>,
    /// When it last came back with something to catch up on. It only ever rises.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub returned_at: Option<Millis>,
    /// Its pod is up, but it counts as down until its guard knows that it must catch up.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub returning: bool,
}

/// Whether a pod that is ending has anything to wait for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Termination {
    /// It will not return, so it has to keep running until its partitions are handed over.
    Leaving,
    /// It will return, or is not copied from.
    #[serde(other)]
    Stopping,
}

/// What a pod's name says about whether another pod will have it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Naming {
    /// It ends in random characters.
    Random,
    /// It is `OWNER-NUMBER`, under a controller other than Kubernetes' own StatefulSet.
    Numbered,
    #[default]
    #[serde(other)]
    Other,
}

impl Naming {
    fn is_other(&self) -> bool {
        *self == Self::Other
    }
}

impl Endpoints {
    pub fn member(&self, name: &str) -> Option<&Endpoint> {
        let index = self
            .members
            .binary_search_by(|member| member.name.as_str().cmp(name))
            .ok()?;
        Some(&self.members[index])
    }

    /// Where to send requests for a member, if it is up.
    pub fn live_address(&self, name: &str) -> Option<SocketAddr> {
        self.member(name).and_then(Endpoint::live_address)
    }
}

impl Endpoint {
    pub fn live_address(&self) -> Option<SocketAddr> {
        self.address.filter(|_| self.down_since.is_none())
    }

    /// The same, but also while it is down and has a copy to take part in.
    pub fn running_address(&self) -> Option<SocketAddr> {
        let is_running = self.down_since.is_none() || self.returning || self.is_leaving();
        self.address.filter(|_| is_running)
    }

    pub fn is_leaving(&self) -> bool {
        self.termination == Some(Termination::Leaving)
    }
}
