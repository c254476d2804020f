//! Reads and writes `NAME-owners`, each time under the `resourceVersion` that was read.

use crate::cluster::config_maps::{self, OWNERS_KEY, binary_map};
use crate::cluster::provenance;
use crate::operator::client::{Error, RingClient};
use crate::operator::state::identity::NameConflict;
use crate::ownership::assigner::Stored;
use crate::ring::codec;
use crate::ring::owners::Owners;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;
use kube::api::ObjectMeta;

/// The ConfigMap as a call returned it.
pub struct Found {
    /// `None` if it does not exist.
    pub metadata: Option<ObjectMeta>,
    pub stored: Stored,
}

pub async fn read(client: &RingClient) -> Result<Found, Error> {
    match client.get(&client.identity.owners_map_name()).await? {
        Some(map) => examine(client, map),
        None => Ok(Found {
            metadata: None,
            stored: Stored::Absent,
        }),
    }
}

pub async fn write(
    client: &RingClient,
    found: Option<&ObjectMeta>,
    owners: &Owners,
) -> Result<Found, Error> {
    let ring = &client.identity;
    let mut metadata = ring.marked(&ring.owners_map_name(), found);
    provenance::mark(&mut metadata, owners.revision, None);
    let map = binary_map(metadata, OWNERS_KEY, codec::encode_owners(owners));
    examine(client, client.create_or_replace(&map).await?)
}

pub async fn delete(client: &RingClient) -> Result<(), Error> {
    match read(client).await?.metadata {
        Some(metadata) => client.delete::<ConfigMap>(&metadata).await,
        None => Ok(()),
    }
}

fn examine(client: &RingClient, map: ConfigMap) -> Result<Found, Error> {
    let ring = &client.identity;
    let uid = map.uid().unwrap_or_default();
    let stored = match config_maps::read_owners(&ring.name, &map) {
        Ok(owners) if config_maps::is_as_written(&owners, &map.metadata) => Stored::Valid(owners),
        Err(error @ config_maps::Error::Unreadable(_, codec::Error::Newer(_))) => {
            return Err(Error::NewerFormat(error));
        }
        Err(_) if !ring.has_marked(&map.metadata) => {
            let (kind, name) = ("ConfigMap", map.name_any());
            return Err(NameConflict { kind, name }.into());
        }
        other => Stored::Void {
            uid,
            owners: other.ok(),
        },
    };
    Ok(Found {
        metadata: Some(map.metadata),
        stored,
    })
}
