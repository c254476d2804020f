//! One pod, reduced to what one Ring needs of it.

use super::{RingSpec, amount::Port, objects::PodObject};
use crate::ring::layout::{Owner, is_weight};
use std::net::IpAddr;
use xxhash_rust::xxh3::xxh3_64;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pod {
    pub name: String,
    pub instance: String,
    /// Of all its containers together.
    pub restarts: u64,
    pub selected: bool,
    pub ready: bool,
    pub terminating: bool,
    pub finished: bool,
    pub owner: Option<Owner>,
    pub node: Option<String>,
    pub ip: Option<IpAddr>,
    /// `None` if the Ring names a port that the pod lacks.
    pub port: Option<u16>,
    /// As it was written.
    pub weight: Option<String>,
    /// The pod's own label for each tier.
    pub domain: Vec<Option<String>>,
}

/// The part of a spec that `Pod` depends on.
pub fn reads_pods_alike(a: &RingSpec, b: &RingSpec) -> bool {
    (&a.selector, &a.port, &a.weight_label, &a.topology)
        == (&b.selector, &b.port, &b.weight_label, &b.topology)
}

/// A short name for a UID. Every sidecar is sent one for each member on each change.
pub fn digest(uid: &str) -> String {
    format!("{:012x}", xxh3_64(uid.as_bytes()) >> 16)
}

impl Pod {
    pub fn new(object: &PodObject, spec: &RingSpec) -> Self {
        let (metadata, status) = (&object.metadata, &object.status);
        let label = |name: &String| metadata.labels.as_ref()?.get(name);
        let annotation = |name: &String| metadata.annotations.as_ref()?.get(name);
        let controller = metadata
            .owner_references
            .iter()
            .flatten()
            .find(|owner| owner.controller == Some(true));
        // Init containers count, because a native sidecar is one.
        let containers = object
            .spec
            .containers
            .iter()
            .chain(object.spec.init_containers.iter().flatten());
        let mut ports = containers.flat_map(|container| container.ports.iter().flatten());
        let statuses = status
            .container_statuses
            .iter()
            .chain(&status.init_container_statuses)
            .flatten();
        Self {
            name: metadata.name.clone().unwrap_or_default(),
            instance: metadata.uid.as_deref().map(digest).unwrap_or_default(),
            restarts: statuses
                .map(|container| u64::from(container.restart_count))
                .sum(),
            selected: spec
                .selector
                .matches(metadata.labels.as_ref().unwrap_or(&super::Labels::new())),
            ready: status
                .conditions
                .iter()
                .flatten()
                .any(|c| c.kind == "Ready" && c.status == "True"),
            terminating: metadata.deletion_timestamp.is_some(),
            finished: matches!(status.phase.as_deref(), Some("Succeeded" | "Failed")),
            owner: controller.map(|owner| Owner {
                kind: owner.kind.clone(),
                name: owner.name.clone(),
            }),
            node: object
                .spec
                .node_name
                .clone()
                .filter(|name| !name.is_empty()),
            ip: status.pod_ip.as_ref().and_then(|ip| ip.parse().ok()),
            port: match &spec.port {
                Port::Number(number) => Some(*number),
                Port::Name(name) => ports
                    .find(|port| port.name.as_ref() == Some(name))
                    .map(|port| port.container_port),
            },
            weight: label(&spec.weight_label)
                .or_else(|| annotation(&spec.weight_label))
                .cloned(),
            domain: spec
                .topology
                .iter()
                .map(|tier| label(tier).filter(|value| !value.is_empty()).cloned())
                .collect(),
        }
    }

    /// Selected, and meant to run.
    pub fn is_wanted(&self) -> bool {
        self.selected && !self.terminating && !self.finished
    }

    pub fn is_up(&self) -> bool {
        self.is_wanted() && self.ready && self.ip.is_some()
    }

    /// The Deployment and the ReplicaSet that made it. A Deployment names its ReplicaSets `NAME-HASH`.
    pub fn deployment(&self) -> Option<(&str, &str)> {
        let owner = self
            .owner
            .as_ref()
            .filter(|owner| owner.kind == "ReplicaSet")?;
        Some((owner.name.rsplit_once('-')?.0, &owner.name))
    }
}

pub fn parse_weight(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|&weight| is_weight(weight))
}
