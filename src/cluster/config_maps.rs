//! A ring in its ConfigMaps: their names and labels, and how to build and read them.

use super::client::{self, call};
use super::provenance::Provenance;
use crate::ring::file::{ENDPOINTS_KEY, LAYOUT_KEY, PARTS_KEY};
use crate::ring::owners::Owners;
use crate::ring::{Endpoints, Layout, Ring, codec};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::Api;
use kube::api::ObjectMeta;
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::BTreeMap;
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64;

/// On each object that is made for a Ring: the Ring's name.
pub const RING_LABEL: &str = "ringway.dev/ring";
/// On each part of a table: the version of the table that it belongs to.
pub const VERSION_LABEL: &str = "ringway.dev/version";
/// The size of one part of a table. A ConfigMap holds 1,048,576 bytes.
pub const PART_BYTES: usize = 1_000_000;
pub const PART_KEY: &str = "part";
pub const OWNERS_KEY: &str = "owners";
const MAX_PARTS: usize = 128;
/// How often to try for a table whose parts are replaced while it is being read.
pub const MAX_READ_ATTEMPTS: usize = 4;

/// The name of the ConfigMap that holds a Ring's table, or the list of its parts.
pub fn layout_name(ring: &str) -> String {
    format!("{ring}-ring")
}

pub fn endpoints_name(ring: &str) -> String {
    format!("{ring}-endpoints")
}

pub fn owners_name(ring: &str) -> String {
    format!("{ring}-owners")
}

/// The further ConfigMaps of a table that is too large for one. Parts are named by their contents
/// and never change, so a reader cannot mix two versions.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parts {
    pub checksum: String,
    pub count: usize,
}

impl Parts {
    /// `None` if the encoded table fits in one ConfigMap.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let count = bytes.len().div_ceil(PART_BYTES);
        (count > 1).then(|| Self {
            checksum: format!("{:016x}", xxh3_64(bytes)),
            count,
        })
    }

    pub fn names(&self, ring: &str) -> Vec<String> {
        (1..=self.count.min(MAX_PARTS))
            .map(|number| format!("{ring}-ring-{}-{number}", self.checksum))
            .collect()
    }
}

/// A ConfigMap that holds `bytes` under one key of `binaryData`, and nothing else.
pub fn binary_map(metadata: ObjectMeta, key: &str, bytes: Vec<u8>) -> ConfigMap {
    ConfigMap {
        metadata,
        binary_data: Some(BTreeMap::from([(key.to_owned(), ByteString(bytes))])),
        ..ConfigMap::default()
    }
}

/// `NAME-ring`, for a table that is stored in parts.
pub fn map_listing_parts(metadata: ObjectMeta, parts: &Parts) -> ConfigMap {
    let listing = json!(parts).to_string();
    ConfigMap {
        metadata,
        data: Some(BTreeMap::from([(PARTS_KEY.to_owned(), listing)])),
        ..ConfigMap::default()
    }
}

/// One part of a table. Its label tells the operator when no table will name it again.
pub fn part_map(mut metadata: ObjectMeta, table_version: u64, bytes: &[u8]) -> ConfigMap {
    let labels = metadata.labels.get_or_insert_default();
    labels.insert(VERSION_LABEL.to_owned(), table_version.to_string());
    binary_map(metadata, PART_KEY, bytes.to_vec())
}

/// Why a ring could not be read. The text in a variant is the ConfigMap's name.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Cluster(#[from] client::Error),
    #[error("ConfigMap {0} does not exist")]
    Absent(String),
    #[error("ConfigMap {0} holds no ring")]
    Empty(String),
    #[error("ConfigMap {0} is unreadable: {1}")]
    Unreadable(String, codec::Error),
}

/// The bytes under one key of `binaryData`.
pub fn value<'a>(map: &'a ConfigMap, key: &str) -> Option<&'a [u8]> {
    let value = map.binary_data.as_ref()?.get(key)?;
    Some(&value.0)
}

/// The parts that `NAME-ring` lists, if it does not hold the table itself.
pub fn parts(layout_map: &ConfigMap) -> Option<Parts> {
    let json = layout_map.data.as_ref()?.get(PARTS_KEY)?;
    serde_json::from_str(json).ok()
}

/// Reads a ring once.
pub async fn read_ring(api: &Api<ConfigMap>, name: &str) -> Result<Ring, Error> {
    let mut attempts = 1;
    let layout = loop {
        let layout_map = get(api, &layout_name(name)).await?;
        match read_layout(api, name, &layout_map).await {
            Err(error) if attempts < MAX_READ_ATTEMPTS && is_replaced_part(&error) => attempts += 1,
            result => break result?,
        }
    };

    let endpoints_map = get(api, &endpoints_name(name)).await?;
    let mut endpoints = read_endpoints(name, &endpoints_map)?;
    endpoints.id.clone_from(&layout.id);
    let mut ring = Ring::new(layout, endpoints);

    if ring.endpoints.exclusive
        && let Some(map) = call(api.get_opt(&owners_name(name))).await?
    {
        ring.owners = valid_owners(name, &map)?.map(Arc::new);
    }
    Ok(ring)
}

/// Once a newer version has replaced a part, it is deleted, and the reader Role stops naming it.
fn is_replaced_part(error: &Error) -> bool {
    match error {
        Error::Absent(_) => true,
        Error::Cluster(error) => error.code() == Some(403),
        Error::Empty(_) | Error::Unreadable(..) => false,
    }
}

/// The layout in `NAME-ring`, gathered from its parts if it has any.
pub async fn read_layout(
    api: &Api<ConfigMap>,
    ring: &str,
    layout_map: &ConfigMap,
) -> Result<Layout, Error> {
    let bytes = match value(layout_map, LAYOUT_KEY) {
        Some(bytes) => bytes,
        None => &read_parts(api, ring, layout_map).await?,
    };
    match codec::decode_layout(bytes) {
        // Endpoints may follow, where a whole ring file was put back by hand.
        Ok((layout, _rest)) => Ok(layout),
        Err(error) => Err(Error::Unreadable(layout_name(ring), error)),
    }
}

async fn read_parts(
    api: &Api<ConfigMap>,
    ring: &str,
    layout_map: &ConfigMap,
) -> Result<Vec<u8>, Error> {
    let parts = parts(layout_map).ok_or_else(|| Error::Empty(layout_name(ring)))?;

    let mut bytes = Vec::new();
    for name in parts.names(ring) {
        let part = get(api, &name).await?;
        let part_bytes = value(&part, PART_KEY).ok_or(Error::Empty(name))?;
        bytes.extend_from_slice(part_bytes);
    }
    Ok(bytes)
}

pub fn read_endpoints(ring: &str, map: &ConfigMap) -> Result<Endpoints, Error> {
    let bytes = value(map, ENDPOINTS_KEY).ok_or_else(|| Error::Empty(endpoints_name(ring)))?;
    codec::decode_endpoints(bytes).map_err(|error| Error::Unreadable(endpoints_name(ring), error))
}

/// Whatever record `NAME-owners` holds, valid or not.
pub fn read_owners(ring: &str, map: &ConfigMap) -> Result<Owners, Error> {
    let bytes = value(map, OWNERS_KEY).ok_or_else(|| Error::Empty(owners_name(ring)))?;
    codec::decode_owners(bytes).map_err(|error| Error::Unreadable(owners_name(ring), error))
}

/// `None` if it holds no record, or one that is not [as written](is_as_written).
pub fn valid_owners(ring: &str, map: &ConfigMap) -> Result<Option<Owners>, Error> {
    let owners = match read_owners(ring, map) {
        Err(Error::Empty(_)) => return Ok(None),
        result => result?,
    };
    Ok(is_as_written(&owners, &map.metadata).then_some(owners))
}

/// Whether the operator wrote this record into this very ConfigMap. A backup's copy would give
/// partitions back to their earlier owners, with no wait.
pub fn is_as_written(owners: &Owners, metadata: &ObjectMeta) -> bool {
    let provenance = Provenance::of(metadata, owners.revision, None);
    metadata.uid.as_ref() == Some(&owners.uid) && provenance == Provenance::Original
}

async fn get(api: &Api<ConfigMap>, name: &str) -> Result<ConfigMap, Error> {
    let map = call(api.get_opt(name)).await?;
    map.ok_or_else(|| Error::Absent(name.to_owned()))
}
