//! Writes one Ring's ConfigMaps, each under the `resourceVersion` that was read.

use super::reader_role;
use crate::api::RingSpec;
use crate::cluster::config_maps::{
    PART_BYTES, Parts, RING_LABEL, VERSION_LABEL, binary_map, map_listing_parts, part_map,
};
use crate::cluster::provenance;
use crate::operator::client::{Error, RingClient, call};
use crate::operator::decide::maintenance::is_leftover_part;
use crate::operator::state::published::{ConfigMapState, PublishedRing, SPEC_ANNOTATION};
use crate::ring::file::{ENDPOINTS_KEY, LAYOUT_KEY};
use crate::ring::{Endpoints, Layout, codec};
use crate::service::now;
use k8s_openapi::api::core::v1::ConfigMap;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ManagedFieldsEntry;
use kube::api::ListParams;
use serde_json::json;
use std::sync::Arc;

/// Publishes the endpoints, with the spec that they were made by, unless their ConfigMap holds both
/// already.
pub async fn endpoints(
    client: &RingClient,
    published: &mut PublishedRing,
    endpoints: &Endpoints,
    spec: &RingSpec,
) -> Result<(), Error> {
    let spec_json = json!(spec).to_string();
    let stored = &published.endpoints_map;
    if stored.is_up_to_date
        && stored.annotation(SPEC_ANNOTATION) == Some(&spec_json)
        && published.endpoints.as_deref() == Some(endpoints)
    {
        return Ok(());
    }

    let ring = &client.identity;
    let mut metadata = ring.marked(&ring.endpoints_map_name(), stored.metadata.as_ref());
    let annotations = metadata.annotations.get_or_insert_default();
    annotations.insert(SPEC_ANNOTATION.to_owned(), spec_json);
    // One empty entry clears the list, which is a tenth of what a sidecar is sent for 200 members.
    metadata.managed_fields = Some(vec![ManagedFieldsEntry::default()]);
    let map = binary_map(metadata, ENDPOINTS_KEY, codec::encode_endpoints(endpoints));

    published.attempted_endpoints = Some(Arc::new(endpoints.clone()));
    let written = client.create_or_replace(&map).await?;
    published.endpoints_map = ConfigMapState::just_written(written.metadata);
    published.endpoints = published.attempted_endpoints.take();
    published.spec = Some(spec.clone());
    published.was_just_written = true;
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
    let mut metadata = ring.marked_for_table(&ring.layout_map_name(), found, &layout);
    provenance::mark(&mut metadata, layout.version, Some(&ring.uid));

    let mut part_names = Vec::new();
    let map = match Parts::of(&bytes) {
        None => binary_map(metadata, LAYOUT_KEY, bytes),
        Some(parts) => {
            part_names = parts.names(&ring.name);
            let old_and_new_parts = [published.parts.as_slice(), &part_names].concat();
            reader_role::ensure_role(client, &old_and_new_parts).await?;
            for (name, part) in part_names.iter().zip(bytes.chunks(PART_BYTES)) {
                write_part(client, name, part, &layout).await?;
            }
            map_listing_parts(metadata, &parts)
        }
    };
    let written = client.create_or_replace(&map).await?;

    let needs_mark = ring.needs_mark(&written.metadata, &layout);
    published.layout_map = ConfigMapState::just_written(written.metadata.clone());
    published.layout = Some(layout.clone());
    published.parts = part_names;
    published.was_just_written = true;
    if needs_mark {
        let mut map = written;
        provenance::mark(&mut map.metadata, layout.version, None);
        let written = client.create_or_replace(&map).await?;
        published.layout_map = ConfigMapState::just_written(written.metadata);
    }
    Ok(())
}

async fn write_part(
    client: &RingClient,
    name: &str,
    bytes: &[u8],
    layout: &Layout,
) -> Result<(), Error> {
    let api = client.api::<ConfigMap>();
    let found = call("read a part of the table", api.get_metadata_opt(name)).await?;
    let found = found.map(|part| part.metadata);

    let ring = &client.identity;
    let metadata = ring.marked_for_table(name, found.as_ref(), layout);
    let part = part_map(metadata, layout.version, bytes);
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
    let api = client.api::<ConfigMap>();
    let parts = call("list the table's parts", api.list_metadata(&params)).await?;

    for part in parts {
        if is_leftover_part(&part.metadata, layout.version, &published.parts, now()) {
            client.delete::<ConfigMap>(&part.metadata).await?;
        }
    }
    Ok(())
}
