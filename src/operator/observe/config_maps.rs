//! Reads a Ring's ConfigMaps. `decide::recovery` says what to believe of them.

use crate::api::RingResource;
use crate::cluster::{call, config_maps};
use crate::operator::client::{Error, RingClient};
use crate::operator::state::observation::StoredRing;
use k8s_openapi::api::core::v1::ConfigMap;

pub async fn read(client: &RingClient) -> Result<StoredRing, Error> {
    let ring = &client.identity;
    let layout_map = get_or_delete_orphan(client, &ring.layout_map_name()).await?;
    let endpoints_map = get_or_delete_orphan(client, &ring.endpoints_map_name()).await?;

    let layout = match &layout_map {
        Some(map) => config_maps::read_layout(&client.api(), &ring.name, map).await,
        None => Err(config_maps::Error::Absent(ring.layout_map_name())),
    };
    if let Err(config_maps::Error::Cluster(error)) = layout {
        return Err(error.into());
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

/// Gets a ConfigMap. One that a deleted Ring of this name left behind counts as absent, and is
/// deleted here rather than by the garbage collector, as its name is needed.
async fn get_or_delete_orphan(client: &RingClient, name: &str) -> Result<Option<ConfigMap>, Error> {
    let ring = &client.identity;
    let Some(map) = call(client.api::<ConfigMap>().get_opt(name)).await? else {
        return Ok(None);
    };
    if !ring.is_owned_by_another_uid(&map.metadata) {
        return Ok(Some(map));
    }

    // It could be this task's Ring that is the deleted one.
    let current = call(client.api::<RingResource>().get_metadata(&ring.name)).await?;
    if current.metadata.uid.as_ref() != Some(&ring.uid) {
        return Err(Error::RingRecreated);
    }
    client.delete_config_map(&map.metadata).await?;
    Ok(None)
}
