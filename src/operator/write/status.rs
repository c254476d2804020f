//! Writes one Ring's status, and remembers the result until the watch has caught up.

use crate::api::RingResource;
use crate::api::status::RingStatus;
use crate::operator::client::{Error, RingClient, call};
use crate::operator::state::ring::ObservedRing;
use kube::api::{Patch, PatchParams};
use serde_json::{Value, json};

#[derive(Default)]
pub struct StatusWriter {
    /// The Ring as the last write returned it.
    last_written: Option<ObservedRing>,
}

impl StatusWriter {
    /// The status as it is, though the watch may not have caught up with the last write.
    pub fn current(&mut self, watched: &ObservedRing) -> RingStatus {
        self.last_written
            .take_if(|written| !is_newer(written, watched));
        self.last_written.as_ref().unwrap_or(watched).status.clone()
    }

    /// Writes all but `operators`.
    pub async fn write(&mut self, client: &RingClient, status: &RingStatus) -> Result<(), Error> {
        let status = RingStatus {
            operators: None,
            ..status.clone()
        };
        self.patch(client, json!(status)).await
    }

    /// Applies a merge patch to the status.
    pub async fn patch(&mut self, client: &RingClient, status: Value) -> Result<(), Error> {
        client.check_leadership()?;
        let identity = &client.identity;
        let cluster = &client.context.cluster;
        let api = cluster.partial_api::<RingResource, Value, Value>(Some(&identity.namespace));

        // The UID keeps this status off another Ring of the same name.
        let patch = Patch::Merge(json!({"metadata": {"uid": identity.uid}, "status": status}));
        let params = PatchParams::default();
        let request = api.patch_status(&identity.name, &params, &patch);
        let written = call("write the Ring's status", request).await?;

        self.last_written = Some(ObservedRing::new(written));
        Ok(())
    }
}

/// The versions of one object are rising decimal numbers.
fn is_newer(ring: &ObservedRing, other: &ObservedRing) -> bool {
    let number = |ring: &ObservedRing| ring.resource_version.as_ref()?.parse::<u128>().ok();
    number(ring) > number(other)
}
