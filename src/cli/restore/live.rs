//! Reads what a restore would replace: the Ring, and whatever is left of its ConfigMaps.

use super::decision::{LiveRing, RingFields};
use crate::api::RingResource;
use crate::api::accept_loss;
use crate::api::objects::Object;
use crate::cli::error::{Error, failed};
use crate::cluster::config_maps::{
    self, MAX_READ_ATTEMPTS, RING_LABEL, endpoints_name, layout_name,
};
use crate::cluster::provenance::Provenance;
use crate::cluster::{Cluster, call};
use crate::ring::file::LAYOUT_KEY;
use crate::ring::{Layout, codec};
use k8s_openapi::api::core::v1::ConfigMap;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, OwnerReference};
use kube::{Api, ResourceExt};
use serde::Deserialize;
use serde::de::IgnoredAny;

pub struct Found {
    pub namespace: String,
    pub ring: LiveRing,
    /// Why there is no stored table, if there is none.
    pub table_problem: Option<String>,
    /// What to write `NAME-ring` with. It has the `resourceVersion` that was read, if any.
    pub metadata: ObjectMeta,
    pub ring_uid: Option<String>,
}

// Only these fields are read, so that a spec from another release does not stop a restore.
#[derive(Clone, Debug, Default, Deserialize)]
struct Spec {
    handoff: Option<IgnoredAny>,
}

#[derive(Clone, Debug, Default, Deserialize)]
struct Status {
    id: Option<String>,
    version: Option<u64>,
}

/// `NAME-ring`, and the table in it or else why there is none.
struct StoredTable {
    map: Option<ConfigMap>,
    layout: Result<Layout, config_maps::Error>,
}

pub async fn read(cluster: &Cluster, name: &str) -> Result<Found, Error> {
    // The Ring is read first, so that its status cannot be ahead of a table that is sound.
    let resource = get_ring(cluster, name).await?;
    let api = Api::default_namespaced(cluster.client.clone());
    let stored = read_table(&api, name).await?;
    check_may_replace(name, &stored)?;

    let endpoints_map = get_config_map(&api, &endpoints_name(name)).await?;
    let endpoints = endpoints_map.and_then(|map| config_maps::read_endpoints(name, &map).ok());

    let ring_uid = resource.as_ref().and_then(ResourceExt::uid);
    let metadata = metadata_to_write(name, stored.map, ring_uid.as_deref());
    let (layout, table_problem) = match stored.layout {
        Ok(layout) if layout.name == name => (Some(layout), None),
        Ok(layout) => (None, Some(format!("it is of the ring {}", layout.name))),
        Err(error) => (None, Some(error.to_string())),
    };
    let stored_version = layout.as_ref().map_or(0, |layout| layout.version);
    let ring = LiveRing {
        resource: resource.map(|ring| RingFields {
            accept_loss_annotation: ring.annotations().get(accept_loss::ANNOTATION).cloned(),
            has_handoff: ring.spec.handoff.is_some(),
            status_id: ring.status.id,
            status_version: ring.status.version,
        }),
        stored: layout,
        provenance: Provenance::of(&metadata, stored_version, ring_uid.as_deref()),
        endpoints_id: endpoints.map(|endpoints| endpoints.id),
    };
    Ok(Found {
        namespace: cluster.client.default_namespace().to_owned(),
        ring,
        table_problem,
        metadata,
        ring_uid,
    })
}

async fn get_ring(cluster: &Cluster, name: &str) -> Result<Option<Object<Spec, Status>>, Error> {
    let namespace = cluster.client.default_namespace();
    let api = cluster.partial_api::<RingResource, _, _>(Some(namespace));
    match call(api.get(name)).await {
        Ok(ring) => Ok(Some(ring)),
        // In a new cluster, even the CRD may be missing.
        Err(error) if error.code() == Some(404) => Ok(None),
        Err(error) => Err(failed(format!("cannot read the Ring {name}: {error}"))),
    }
}

async fn get_config_map(api: &Api<ConfigMap>, name: &str) -> Result<Option<ConfigMap>, Error> {
    call(api.get_opt(name))
        .await
        .map_err(|error| failed(format!("cannot read ConfigMap {name}: {error}")))
}

async fn read_table(api: &Api<ConfigMap>, ring: &str) -> Result<StoredTable, Error> {
    let name = layout_name(ring);
    let mut attempts = 1;
    loop {
        let Some(map) = get_config_map(api, &name).await? else {
            let layout = Err(config_maps::Error::Absent(name));
            return Ok(StoredTable { map: None, layout });
        };
        match config_maps::read_layout(api, ring, &map).await {
            Err(config_maps::Error::Absent(_)) if attempts < MAX_READ_ATTEMPTS => attempts += 1,
            Err(config_maps::Error::Cluster(error)) => {
                return Err(failed(format!("cannot read a part of {name}: {error}")));
            }
            layout => {
                let map = Some(map);
                return Ok(StoredTable { map, layout });
            }
        }
    }
}

fn check_may_replace(ring: &str, stored: &StoredTable) -> Result<(), Error> {
    let Some(map) = &stored.map else {
        return Ok(());
    };
    let left_alone = |why: &str| {
        let name = layout_name(ring);
        Err(failed(format!("ConfigMap {name} is left alone: {why}")))
    };

    let looks_like_our_table = match &stored.layout {
        Ok(layout) => layout.name == ring,
        Err(config_maps::Error::Unreadable(_, error @ codec::Error::Newer(_))) => {
            return left_alone(&error.to_string());
        }
        Err(_) => has_only_a_tables_key(map),
    };
    let has_label = map.labels().get(RING_LABEL).is_some_and(|own| own == ring);
    let mut owners = map.owner_references().iter();
    let is_owned = owners.any(|owner| is_ring_named(owner, ring));

    if !(looks_like_our_table || has_label || is_owned) {
        return left_alone("it belongs to someone else");
    }
    if map.metadata.deletion_timestamp.is_some() {
        return left_alone("it is being deleted; run this again when it is gone");
    }
    Ok(())
}

fn has_only_a_tables_key(map: &ConfigMap) -> bool {
    let text_keys = map.data.iter().flatten().count();
    let binary_keys = map.binary_data.iter().flatten().count();
    let has_table = config_maps::value(map, LAYOUT_KEY).is_some();
    text_keys + binary_keys == 1 && (has_table || config_maps::parts(map).is_some())
}

fn is_ring_named(owner: &OwnerReference, ring: &str) -> bool {
    owner.kind == "Ring" && owner.name == ring
}

fn metadata_to_write(ring: &str, found: Option<ConfigMap>, ring_uid: Option<&str>) -> ObjectMeta {
    let mut metadata = found.map(|map| map.metadata).unwrap_or_default();
    metadata.name = Some(layout_name(ring));

    // The operator watches only what has this label.
    let labels = metadata.labels.get_or_insert_default();
    labels.insert(RING_LABEL.to_owned(), ring.to_owned());

    // The restored table would be collected, if a Ring that has been deleted still owned it.
    if let Some(owners) = &mut metadata.owner_references {
        owners.retain(|owner| !is_ring_named(owner, ring) || Some(owner.uid.as_str()) == ring_uid);
    }
    metadata
}
