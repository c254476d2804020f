//! Stores a restored table. Any parts go first, so a failure leaves the live table whole.

use super::live::Found;
use crate::cluster::config_maps::{self, PART_BYTES, Parts};
use crate::cluster::{self, Cluster, call, provenance};
use crate::ring::file::LAYOUT_KEY;
use crate::ring::{Layout, codec};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::ObjectMeta;
use kube::{Api, ResourceExt};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the restored table could not be read back, so it was not written: {0}")]
    Invalid(codec::Error),
    #[error("ConfigMap {0} has changed since it was read")]
    Conflict(String),
    #[error("cannot write ConfigMap {0}: {1}")]
    Write(String, cluster::Error),
}

/// Writes `NAME-ring`, unless it has changed since it was `found`.
pub async fn table(cluster: &Cluster, found: Found, layout: &Layout) -> Result<(), Error> {
    let api = Api::default_namespaced(cluster.client.clone());
    let bytes = codec::encode_layout(layout);
    // A version near the highest that the format allows leaves no room for a later one.
    codec::decode_layout(&bytes).map_err(Error::Invalid)?;

    let mut metadata = found.metadata;
    provenance::mark(&mut metadata, layout.version, found.ring_uid.as_deref());
    let map = match Parts::of(&bytes) {
        None => config_maps::binary_map(metadata, LAYOUT_KEY, bytes),
        Some(parts) => {
            let names = parts.names(&layout.name);
            for (name, part_bytes) in names.into_iter().zip(bytes.chunks(PART_BYTES)) {
                let part_metadata = part_metadata(&api, name, &metadata).await?;
                let part = config_maps::part_map(part_metadata, layout.version, part_bytes);
                create_or_replace(&api, &part).await?;
            }
            config_maps::map_listing_parts(metadata, &parts)
        }
    };
    let mut written = create_or_replace(&api, &map).await?;

    // With no Ring, there was no UID to mark it with. If this fails, the table is still restored,
    // and the operator only skips more versions.
    if found.ring_uid.is_none() && map.uid().is_none() {
        provenance::mark(&mut written.metadata, layout.version, None);
        let _ = create_or_replace(&api, &written).await;
    }
    Ok(())
}

/// A part has the labels and owners of `NAME-ring`. It exists already if a restore was cut short.
async fn part_metadata(
    api: &Api<ConfigMap>,
    name: String,
    layout_metadata: &ObjectMeta,
) -> Result<ObjectMeta, Error> {
    let found = match call(api.get_metadata_opt(&name)).await {
        Ok(found) => found,
        Err(error) => return Err(Error::Write(name, error)),
    };
    Ok(ObjectMeta {
        name: Some(name),
        resource_version: found.and_then(|part| part.metadata.resource_version),
        labels: layout_metadata.labels.clone(),
        owner_references: layout_metadata.owner_references.clone(),
        ..ObjectMeta::default()
    })
}

async fn create_or_replace(api: &Api<ConfigMap>, map: &ConfigMap) -> Result<ConfigMap, Error> {
    let name = map.name_any();
    let params = provenance::write_params();
    let existed = map.resource_version().is_some();
    let result = if existed {
        call(api.replace(&name, &params, map)).await
    } else {
        call(api.create(&params, map)).await
    };

    match result {
        Ok(written) => Ok(written),
        Err(error) if error.code() == Some(409) => Err(Error::Conflict(name)),
        Err(error) if error.code() == Some(404) && existed => Err(Error::Conflict(name)),
        Err(error) => Err(Error::Write(name, error)),
    }
}
