//! The three ways from a caller to one server.

use super::manifests::{merged, ready_pod};
use super::net::address::unused_address;
use super::ring_file::RingFile;
use super::sidecar::Sidecar;
use serde_json::{Value, json};
use std::net::SocketAddr;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Topology {
    Direct,
    Sidecar,
    SidecarAndGuard,
}

pub const THROUGH_SIDECARS: [Topology; 2] = [Topology::Sidecar, Topology::SidecarAndGuard];

/// A ring whose only member is the server. A request needs no key.
pub struct Route {
    /// Where callers connect.
    pub address: SocketAddr,
    /// The caller's comes first.
    pub sidecars: Vec<Sidecar>,
    pub file: RingFile,
}

impl Route {
    pub async fn start(topology: Topology, server: SocketAddr, routing: Value) -> Self {
        let member_address = match topology {
            Topology::SidecarAndGuard => unused_address(),
            _ => server,
        };
        let routing = merged(json!({"missingKey": "Any"}), routing);
        let spec = json!({"replicas": 1, "routing": routing});
        let file = RingFile::new(spec, vec![ready_pod("a", "a", member_address)]);

        let mut sidecars = Vec::new();
        if topology != Topology::Direct {
            sidecars.push(file.sidecar(&[]).await);
        }
        if topology == Topology::SidecarAndGuard {
            let guard = format!("--guard={server}");
            let guard_listen = format!("--guard-listen={member_address}");
            sidecars.push(file.sidecar(&["--pod=a", &guard, &guard_listen]).await);
        }
        Self {
            address: sidecars.first().map_or(server, |sidecar| sidecar.address),
            sidecars,
            file,
        }
    }
}
