//! What the operator has published for one Ring.

use crate::ring::{Endpoints, Layout};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use std::sync::Arc;

/// The table and the endpoints. They outlive their ConfigMaps, so that those can be put back.
#[derive(Default)]
pub struct PublishedRing {
    pub layout: Option<Arc<Layout>>,
    pub endpoints: Option<Arc<Endpoints>>,
    pub layout_map: ConfigMapState,
    pub endpoints_map: ConfigMapState,
    /// The names of the ConfigMaps that hold the table, if it is too large for one.
    pub parts: Vec<String>,
    /// The first table takes the place of one that was lost.
    pub replaces_lost_table: bool,
}

impl PublishedRing {
    /// The table, if its ConfigMap has to be written again.
    pub fn layout_to_restore(&self) -> Option<Arc<Layout>> {
        if self.layout_map.is_up_to_date {
            return None;
        }
        self.layout.clone()
    }
}

/// What is known of one of the Ring's two ConfigMaps.
#[derive(Default)]
pub struct ConfigMapState {
    /// As last read or written; `None` if it does not exist.
    pub metadata: Option<ObjectMeta>,
    /// It holds what was published, and has the Ring's labels and owner reference.
    pub is_up_to_date: bool,
}

impl ConfigMapState {
    pub fn just_written(metadata: ObjectMeta) -> Self {
        Self {
            metadata: Some(metadata),
            is_up_to_date: true,
        }
    }
}
