//! Reads a Ring's ConfigMaps and decides what to believe. A table that is lost is never rebuilt in silence.

use super::store::{Error, Owner, Slot, Store};
use super::{REBUILD_ANNOTATION, Seen};
use crate::api::{Ring, describe::Note};
use crate::cluster::{call, config_maps};
use crate::ring::{Layout, codec};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;
use std::sync::Arc;

pub enum Found {
    /// `Store::layout` is the table, or there has never been one.
    Sound,
    /// The table's ConfigMap was lost or changed, and what the `Store` knows is to be written back.
    Damaged,
    Lost(Note),
}

pub async fn read(store: &mut Store, owner: &Owner, seen: &Seen) -> Result<Found, Error> {
    let head = fetch(owner, &config_maps::layout_name(&owner.name)).await?;
    let side = fetch(owner, &config_maps::endpoints_name(&owner.name)).await?;
    let layout = match &head {
        Some(head) => config_maps::read_layout(&owner.api(), &owner.name, head).await,
        None => Err(config_maps::Error::Absent(config_maps::layout_name(
            &owner.name,
        ))),
    };
    if let Err(config_maps::Error::Cluster(error)) = layout {
        return Err(error.into());
    }
    let endpoints = side
        .as_ref()
        .and_then(|side| config_maps::read_endpoints(&owner.name, side).ok());
    let holds_ours = layout
        .as_ref()
        .is_ok_and(|layout| layout.name == owner.name);
    let layout_map = slot(owner, head.as_ref(), holds_ours, &store.layout_map)?;
    store.endpoints_map = slot(
        owner,
        side.as_ref(),
        endpoints.is_some(),
        &store.endpoints_map,
    )?;
    store.layout_map = layout_map;

    if store.endpoints.is_none() {
        store.endpoints = endpoints.clone().map(Arc::new);
    }
    store.endpoints_map.intact &= store.endpoints.as_deref() == endpoints.as_ref();

    let is_later = |found: &Layout| {
        store
            .layout
            .as_ref()
            .is_none_or(|known| known.id == found.id && known.version < found.version)
    };
    let cause = match layout {
        Ok(mut found) if is_later(&found) || store.layout.as_deref() == Some(&found) => {
            // An old copy, put back by hand, must not reuse the number of a version that came after it.
            let published = seen
                .status
                .version
                .filter(|_| seen.status.id.as_ref() == Some(&found.id));
            if let Some(published) = published.filter(|&published| published > found.version) {
                found.version = published + 1;
                store.layout_map.intact = false;
            }
            store.parts = head
                .as_ref()
                .and_then(config_maps::parts)
                .map(|parts| parts.names(&owner.name))
                .unwrap_or_default();
            store.layout = Some(Arc::new(found));
            return Ok(Found::Sound);
        }
        Err(config_maps::Error::Unreadable(name, error @ codec::Error::Newer(_))) => {
            return Ok(Found::Lost((
                "NewerFormat",
                format!("ConfigMap {name} is left alone: {error}"),
            )));
        }
        Ok(_) => String::new(),
        Err(error) => error.to_string(),
    };
    store.layout_map.intact = false;
    if store.layout.is_some() {
        return Ok(Found::Damaged);
    }

    let last_id = seen
        .status
        .id
        .clone()
        .or(endpoints.map(|endpoints| endpoints.id));
    let never_built = head.is_none() && side.is_none() && last_id.is_none();
    // Asking by the lost ring's id makes the request good for one rebuild only.
    let token = last_id.unwrap_or_else(|| owner.uid.clone());
    if never_built || seen.rebuild.as_ref() == Some(&token) {
        store.replaces_lost = !never_built;
        return Ok(Found::Sound);
    }
    let (name, namespace) = (&owner.name, &owner.namespace);
    let advice = format!(
        "put back a sidecar's copy (see the operations guide), or place every partition anew, moving no data, with: \
         kubectl -n {namespace} annotate --overwrite ring {name} {REBUILD_ANNOTATION}={token}"
    );
    Ok(Found::Lost((
        "RingLost",
        format!("{cause}; sidecars route on the table that they have; {advice}"),
    )))
}

/// Gets a ConfigMap, unless it was left by a deleted Ring of this name and has yet to be collected.
async fn fetch(owner: &Owner, name: &str) -> Result<Option<ConfigMap>, Error> {
    let map = call(owner.api::<ConfigMap>().get_opt(name)).await?;
    let Some(stale) = map.as_ref().filter(|map| {
        owner
            .owning_uid(&map.metadata)
            .is_some_and(|uid| uid != owner.uid)
    }) else {
        return Ok(map);
    };
    // It could be this task that is left over.
    if call(owner.api::<Ring>().get_metadata(&owner.name))
        .await?
        .uid()
        .as_ref()
        != Some(&owner.uid)
    {
        return Err(Error::Deposed);
    }
    owner.delete_map(&stale.metadata).await?;
    Ok(None)
}

fn slot(
    owner: &Owner,
    map: Option<&ConfigMap>,
    holds_ours: bool,
    before: &Slot,
) -> Result<Slot, Error> {
    let Some(map) = map else {
        return Ok(Slot::default());
    };
    let was_ours = before
        .metadata
        .as_ref()
        .is_some_and(|before| before.uid == map.metadata.uid);
    if !holds_ours && !was_ours && !owner.is_marked(&map.metadata) {
        return Err(Error::Foreign(format!("ConfigMap {}", map.name_any())));
    }
    let intact = owner.marked(&map.name_any(), Some(&map.metadata)) == map.metadata;
    Ok(Slot {
        metadata: Some(map.metadata.clone()),
        intact,
    })
}
