//! Writes one Ring's ConfigMaps, each under the `resourceVersion` that was read.

use super::reader_role;
use crate::cluster::call;
use crate::cluster::config_maps::{PART_BYTES, PART_KEY, Parts};
use crate::operator::client::{Error, RingClient};
use crate::operator::decide::maintenance::is_leftover_part;
use crate::operator::state::identity::{RING_LABEL, VERSION_LABEL};
use crate::operator::state::published::{ConfigMapState, PublishedRing};
use crate::ring::file::{ENDPOINTS_KEY, LAYOUT_KEY, PARTS_KEY};
use crate::ring::{Endpoints, Layout, codec};
use crate::service::now;
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::{ListParams, ObjectMeta};
use serde_json::json;
use std::{collections::BTreeMap, sync::Arc};

/// Publishes the endpoints, unless their ConfigMap holds them already.
pub async fn endpoints(
    client: &RingClient,
    published: &mut PublishedRing,
    endpoints: &Endpoints,
) -> Result<(), Error> {
    if published.endpoints_map.is_up_to_date && published.endpoints.as_deref() == Some(endpoints) {
        return Ok(());
    }

    let ring = &client.identity;
    let found = published.endpoints_map.metadata.as_ref();
    let metadata = ring.marked(&ring.endpoints_map_name(), found);
    let map = binary_map(metadata, ENDPOINTS_KEY, codec::encode_endpoints(endpoints));
    let written = client.create_or_replace(&map).await?;

    published.endpoints_map = ConfigMapState::just_written(written);
    published.endpoints = Some(Arc::new(endpoints.clone()));
    Ok(())
}

/// Publishes a table. Any parts go first, and the ConfigMap that lists them last, so a crash in
/// between leaves the old table whole.
pub async fn layout(
    client: &RingClient,
    published: &mut PublishedRing,
    layout: Arc<Layout>,
) -> Result<(), Error> {
    let ring = &client.identity;
    let bytes = codec::encode_layout(&layout);
    let found = published.layout_map.metadata.as_ref();
    let metadata = ring.marked(&ring.layout_map_name(), found);

    let mut part_names = Vec::new();
    let map = match Parts::of(&bytes) {
        None => binary_map(metadata, LAYOUT_KEY, bytes),
        Some(parts) => {
            part_names = parts.names(&ring.name);
            let old_and_new_parts = [published.parts.as_slice(), &part_names].concat();
            reader_role::ensure(client, &old_and_new_parts).await?;
            for (name, part) in part_names.iter().zip(bytes.chunks(PART_BYTES)) {
                write_part(client, name, part, layout.version).await?;
            }
            map_listing_parts(metadata, &parts)
        }
    };
    let written = client.create_or_replace(&map).await?;

    published.layout_map = ConfigMapState::just_written(written);
    published.layout = Some(layout);
    published.parts = part_names;
    Ok(())
}

async fn write_part(
    client: &RingClient,
    name: &str,
    bytes: &[u8],
    version: u64,
) -> Result<(), Error> {
    let found = call(client.api::<ConfigMap>().get_metadata_opt(name)).await?;
    let found = found.map(|part| part.metadata);

    let mut metadata = client.identity.marked(name, found.as_ref());
    let labels = metadata.labels.get_or_insert_default();
    labels.insert(VERSION_LABEL.to_owned(), version.to_string());

    let part = binary_map(metadata, PART_KEY, bytes.to_vec());
    client.create_or_replace(&part).await?;
    Ok(())
}

/// Deletes the parts that no table will name again.
pub async fn delete_leftover_parts(
    client: &RingClient,
    published: &PublishedRing,
) -> Result<(), Error> {
    let Some(layout) = &published.layout else {
        return Ok(());
    };
    let selector = format!("{RING_LABEL}={},{VERSION_LABEL}", client.identity.name);
    let params = ListParams::default().labels(&selector);
    let parts = call(client.api::<ConfigMap>().list_metadata(&params)).await?;

    for part in parts {
        if is_leftover_part(&part.metadata, layout.version, &published.parts, now()) {
            client.delete_config_map(&part.metadata).await?;
        }
    }
    Ok(())
}

fn binary_map(metadata: ObjectMeta, key: &str, bytes: Vec<u8>) -> ConfigMap {
    ConfigMap {
        metadata,
        binary_data: Some(BTreeMap::from([(key.to_owned(), ByteString(bytes))])),
        ..ConfigMap::default()
    }
}

fn map_listing_parts(metadata: ObjectMeta, parts: &Parts) -> ConfigMap {
    let listing = json!(parts).to_string();
    ConfigMap {
        metadata,
        data: Some(BTreeMap::from([(PARTS_KEY.to_owned(), listing)])),
        ..ConfigMap::default()
    }
}
