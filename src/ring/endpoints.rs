//! Where the members are and who is up: the half of a ring that changes at once.

use super::{Millis, routing::Routing};
use serde::{Deserialize, Serialize};
use std::net::SocketAddr;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Endpoints {
    /// The id of the layout that these belong to.
    pub id: String,
    pub routing: Routing,
    /// So many members are down that none times out.
    pub frozen: bool,
    /// When a Deployment among the members began to roll.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rolling_since: Option<Millis>,
    /// Sorted by name.
    pub members: Vec<Endpoint>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Endpoint {
    pub name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<SocketAddr>,
    /// A digest of the pod's UID: names and addresses are both reused.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub instance: String,
    /// Absent while the member is up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub down_since: Option<Millis>,
}

impl Endpoints {
    pub fn member(&self, name: &str) -> Option<&Endpoint> {
        let at = self
            .members
            .binary_search_by(|member| member.name.as_str().cmp(name))
            .ok()?;
        Some(&self.members[at])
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
}
