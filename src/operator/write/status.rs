//! Writes one Ring's status, and remembers it until the watch has caught up.

use crate::api::RingResource;
use crate::api::status::RingStatus;
use crate::cluster::call;
use crate::operator::client::{Error, RingClient};
use crate::operator::state::ring::ObservedRing;
use kube::api::{Patch, PatchParams};
use serde_json::{Value, json};

#[derive(Default)]
pub struct StatusWriter {
    last_write: Option<LastWrite>,
}

struct LastWrite {
    status: RingStatus,
    /// The Ring's `resourceVersion` on the watch when the write was made.
    watched_version: Option<String>,
}

impl StatusWriter {
    /// The status as it is, though the watch may not have caught up with the last write.
    pub fn current<'a>(&'a self, ring: &'a ObservedRing) -> &'a RingStatus {
        match &self.last_write {
            Some(write) if write.watched_version == ring.resource_version => &write.status,
            _ => &ring.status,
        }
    }

    pub async fn write(
        &mut self,
        client: &RingClient,
        ring: &ObservedRing,
        status: RingStatus,
    ) -> Result<(), Error> {
        client.check_leadership()?;
        let identity = &client.identity;
        let cluster = &client.context.cluster;
        let api = cluster.partial_api::<RingResource, Value, Value>(Some(&identity.namespace));

        // The UID keeps this status off another Ring of the same name.
        let patch = Patch::Merge(json!({"metadata": {"uid": identity.uid}, "status": status}));
        call(api.patch_status(&identity.name, &PatchParams::default(), &patch)).await?;

        self.last_write = Some(LastWrite {
            status,
            watched_version: ring.resource_version.clone(),
        });
        Ok(())
    }
}
