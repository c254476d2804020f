//! What observing hands to deciding.

use crate::api::membership::ClusterState;
use crate::cluster::config_maps;
use crate::ring::{Endpoints, Layout, Millis};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use std::collections::BTreeMap;

/// The pods, Nodes and StatefulSets at one moment.
pub struct Observation<'a> {
    pub cluster: ClusterState<'a>,
    pub can_read_nodes: bool,
    /// Some members have left the watch of pods, and have yet to be looked up.
    pub has_pending_lookups: bool,
    pub time: Millis,
}

/// Each ConfigMap's `resourceVersion`, by its name.
pub type ResourceVersions = BTreeMap<String, Option<String>>;

/// What the watch shows of the ConfigMaps that have the Ring's label.
pub struct WatchedConfigMaps {
    pub versions: ResourceVersions,
    /// The watch has had news since the last pass.
    pub has_changed: bool,
}

/// What a read of the Ring's ConfigMaps found.
pub struct StoredRing {
    /// `None` if that ConfigMap does not exist.
    pub layout_map: Option<ObjectMeta>,
    pub endpoints_map: Option<ObjectMeta>,
    /// The error is about what is stored, never about the call.
    pub layout: Result<Layout, config_maps::Error>,
    /// `None` if they are absent or unreadable.
    pub endpoints: Option<Endpoints>,
    /// The parts that the table's ConfigMap lists.
    pub parts: Vec<String>,
}
