//! A ring in its ConfigMaps: their names, and reading them.

use super::call;
use crate::ring::file::{ENDPOINTS_KEY, LAYOUT_KEY, PARTS_KEY};
use crate::ring::{Endpoints, Layout, Ring, codec};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::Api;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

/// A ConfigMap holds 1,048,576 bytes.
pub const PART_BYTES: usize = 1_000_000;
pub const PART_KEY: &str = "part";
const MAX_PARTS: usize = 128;

pub fn layout_name(ring: &str) -> String {
    format!("{ring}-ring")
}

pub fn endpoints_name(ring: &str) -> String {
    format!("{ring}-endpoints")
}

/// Where a table that is too large for one ConfigMap has spilled.
/// Parts are named by their contents and never change, so a reader cannot mix two versions.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parts {
    pub checksum: String,
    pub count: usize,
}

impl Parts {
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

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Cluster(#[from] super::Error),
    #[error("ConfigMap {0} does not exist")]
    Absent(String),
    #[error("ConfigMap {0} holds no ring")]
    Empty(String),
    #[error("ConfigMap {0} is unreadable: {1}")]
    Unreadable(String, codec::Error),
}

pub fn value<'a>(map: &'a ConfigMap, key: &str) -> Option<&'a [u8]> {
    Some(&map.binary_data.as_ref()?.get(key)?.0)
}

pub fn parts(map: &ConfigMap) -> Option<Parts> {
    serde_json::from_str(map.data.as_ref()?.get(PARTS_KEY)?).ok()
}

async fn get(api: &Api<ConfigMap>, name: String) -> Result<ConfigMap, Error> {
    call(api.get_opt(&name)).await?.ok_or(Error::Absent(name))
}

/// The layout in `NAME-ring`, gathered from its parts if it has spilled.
pub async fn read_layout(
    api: &Api<ConfigMap>,
    ring: &str,
    head: &ConfigMap,
) -> Result<Layout, Error> {
    let mut gathered = Vec::new();
    let bytes = match value(head, LAYOUT_KEY) {
        Some(bytes) => bytes,
        None => {
            for name in parts(head)
                .ok_or_else(|| Error::Empty(layout_name(ring)))?
                .names(ring)
            {
                gathered.extend(
                    value(&get(api, name.clone()).await?, PART_KEY).ok_or(Error::Empty(name))?,
                );
            }
            &gathered
        }
    };
    // Endpoints may follow, where a whole ring file was put back by hand.
    let (layout, _) =
        codec::decode_layout(bytes).map_err(|error| Error::Unreadable(layout_name(ring), error))?;
    Ok(layout)
}

pub fn read_endpoints(ring: &str, map: &ConfigMap) -> Result<Endpoints, Error> {
    let bytes = value(map, ENDPOINTS_KEY).ok_or_else(|| Error::Empty(endpoints_name(ring)))?;
    codec::decode_endpoints(bytes).map_err(|error| Error::Unreadable(endpoints_name(ring), error))
}

/// Reads a ring once.
pub async fn read_ring(api: &Api<ConfigMap>, ring: &str) -> Result<Ring, Error> {
    let mut tries = 0;
    let layout = loop {
        tries += 1;
        match read_layout(api, ring, &get(api, layout_name(ring)).await?).await {
            // A newer version has replaced these parts meanwhile.
            Err(Error::Absent(_)) if tries < 4 => {}
            Err(Error::Cluster(error)) if tries < 4 && error.code() == Some(403) => {}
            read => break read?,
        }
    };
    let mut endpoints = read_endpoints(ring, &get(api, endpoints_name(ring)).await?)?;
    endpoints.id.clone_from(&layout.id);
    Ok(Ring::new(layout, endpoints))
}
