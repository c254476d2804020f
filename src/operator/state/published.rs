//! What the operator has published for one Ring.

use crate::api::RingSpec;
use crate::api::conditions::Explanation;
use crate::ring::{Endpoints, Layout};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use std::sync::Arc;

/// On the endpoints' ConfigMap: the last valid spec, for an operator that starts under a bad one.
pub const SPEC_ANNOTATION: &str = "ringway.dev/spec";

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
    /// The last spec that was valid.
    pub spec: Option<RingSpec>,
    /// The endpoints of the last write, which may have been stored even though it failed.
    pub attempted_endpoints: Option<Arc<Endpoints>>,
    /// What someone else has written over the endpoints.
    pub foreign_endpoints: Option<Endpoints>,
    /// How often someone has given a table that must have no owner one.
    pub times_owner_was_added: u32,
    /// This pass has written the table or the endpoints.
    pub was_just_written: bool,
    /// Another table has stood in the ConfigMap, and the guards have not been asked about it.
    pub was_overwritten: bool,
    /// What became of a backup, until the status says it.
    pub backup_news: Option<BackupNews>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum BackupNews {
    Adopted,
    NotAdopted(Explanation),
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
    pub fn annotation(&self, name: &str) -> Option<&String> {
        self.metadata.as_ref()?.annotations.as_ref()?.get(name)
    }

    pub fn just_written(metadata: ObjectMeta) -> Self {
        Self {
            metadata: Some(metadata),
            is_up_to_date: true,
        }
    }
}
