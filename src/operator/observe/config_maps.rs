//! Reads a Ring's ConfigMaps. `decide::recovery` says what to believe of them.

use crate::api::RingResource;
use crate::cluster::config_maps;
use crate::operator::client::{Error, RingClient, call};
use crate::operator::state::observation::StoredRing;
use crate::ring::Layout;
use k8s_openapi::api::core::v1::ConfigMap;

/// What a deleted Ring of this name left behind counts as absent, and is deleted here rather than
/// by the garbage collector, as its name is needed. `is_wanted` may save its table from that.
pub async fn read(
    client: &RingClient,
    is_wanted: impl Fn(&Layout) -> bool,
) -> Result<StoredRing, Error> {
    let ring = &client.identity;
    let mut layout_map = client.get::<ConfigMap>(&ring.layout_map_name()).await?;
    let mut endpoints_map = client.get::<ConfigMap>(&ring.endpoints_map_name()).await?;

    let absent = || Err(config_maps::Error::Absent(ring.layout_map_name()));
    let mut layout = match &layout_map {
        Some(map) => config_maps::read_layout(&client.api(), &ring.name, map).await,
        None => absent(),
    };
    if let Err(config_maps::Error::Cluster(source)) = layout {
        let action = "read the table's parts".to_owned();
        return Err(Error::Call { action, source });
    }

    if let Some(map) = &layout_map
        && is_orphan(client, map).await?
        && !layout.as_ref().is_ok_and(is_wanted)
    {
        client.delete::<ConfigMap>(&map.metadata).await?;
        layout_map = None;
        layout = absent();
    }
    if let Some(map) = &endpoints_map
        && is_orphan(client, map).await?
    {
        client.delete::<ConfigMap>(&map.metadata).await?;
        endpoints_map = None;
    }

    let parts = layout_map.as_ref().and_then(config_maps::parts);
    let endpoints = endpoints_map
        .as_ref()
        .and_then(|map| config_maps::read_endpoints(&ring.name, map).ok());
    Ok(StoredRing {
        layout_map: layout_map.map(|map| map.metadata),
        endpoints_map: endpoints_map.map(|map| map.metadata),
        layout,
        endpoints,
        parts: parts.map_or_else(Vec::new, |parts| parts.names(&ring.name)),
    })
}

/// Whether a ConfigMap's owner is an earlier Ring of this name.
async fn is_orphan(client: &RingClient, map: &ConfigMap) -> Result<bool, Error> {
    let ring = &client.identity;
    if !ring.is_owned_by_another_uid(&map.metadata) {
        return Ok(false);
    }

    // It could be this task's Ring that is the deleted one.
    let api = client.api::<RingResource>();
    let current = call("read the Ring", api.get_metadata(&ring.name)).await?;
    if current.metadata.uid.as_ref() != Some(&ring.uid) {
        return Err(Error::RingRecreated);
    }
    Ok(true)
}
