//! Stores a restored table. Any parts go first, so a failure leaves the live table whole.

use crate::cluster::config_maps::{self, PART_BYTES, Parts};
use crate::cluster::{self, Cluster, call};
use crate::ring::file::LAYOUT_KEY;
use crate::ring::{Layout, codec};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::{ObjectMeta, PostParams};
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

/// Writes `NAME-ring` with `metadata`, unless it has changed since that was read.
pub async fn table(cluster: &Cluster, metadata: ObjectMeta, layout: &Layout) -> Result<(), Error> {
    let api = Api::default_namespaced(cluster.client.clone());
    let bytes = codec::encode_layout(layout);
    // A version near the highest that the format allows leaves no room for a later one.
    codec::decode_layout(&bytes).map_err(Error::Invalid)?;

    let Some(parts) = Parts::of(&bytes) else {
        let map = config_maps::binary_map(metadata, LAYOUT_KEY, bytes);
        return create_or_replace(&api, &map).await;
    };
    let names = parts.names(&layout.name);
    for (name, part_bytes) in names.into_iter().zip(bytes.chunks(PART_BYTES)) {
        let part_metadata = part_metadata(&api, name, &metadata).await?;
        let part = config_maps::part_map(part_metadata, layout.version, part_bytes);
        create_or_replace(&api, &part).await?;
    }
    create_or_replace(&api, &config_maps::map_listing_parts(metadata, &parts)).await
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

async fn create_or_replace(api: &Api<ConfigMap>, map: &ConfigMap) -> Result<(), Error> {
    let name = map.name_any();
    let params = PostParams::default();
    let existed = map.resource_version().is_some();
    let result = if existed {
        call(api.replace(&name, &params, map)).await
    } else {
        call(api.create(&params, map)).await
    };

    match result {
        Ok(_) => Ok(()),
        Err(error) if error.code() == Some(409) => Err(Error::Conflict(name)),
        Err(error) if error.code() == Some(404) && existed => Err(Error::Conflict(name)),
        Err(error) => Err(Error::Write(name, error)),
    }
}
