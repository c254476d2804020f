//! Picks a ring's ConfigMaps out of manifests, and joins a table's parts.

use super::found_table::FoundTable;
use crate::cli::error::Error;
use crate::cli::input::document::Document;
use crate::cli::input::files::File;
use crate::cli::input::lists;
use crate::cluster::config_maps::{self, PART_KEY, layout_name};
use crate::ring::codec;
use crate::ring::file::{LAYOUT_KEY, PARTS_KEY};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;
use serde_json::Value;
use std::collections::BTreeSet;

pub struct SavedConfigMaps<'a> {
    ring: &'a str,
    /// Each `NAME-ring`. A backup may have several namespaces, or one object twice.
    layout_maps: Vec<SavedLayoutMap>,
    parts: Vec<ConfigMap>,
    /// The other rings whose tables were seen.
    pub other_rings: BTreeSet<String>,
}

struct SavedLayoutMap {
    file_name: String,
    map: ConfigMap,
}

impl<'a> SavedConfigMaps<'a> {
    pub fn new(ring: &'a str) -> Self {
        Self {
            ring,
            layout_maps: Vec::new(),
            parts: Vec::new(),
            other_rings: BTreeSet::new(),
        }
    }

    pub fn add_file(&mut self, file: &File) -> Result<(), Error> {
        lists::for_each_object(file, &mut |document| self.add(&file.name, document))
    }

    fn add(&mut self, file_name: &str, document: &Document<'_>) -> Result<(), Error> {
        if (document.group, document.kind) != ("", "ConfigMap") {
            return Ok(());
        }
        let object = document.normalised()?;
        let name = object["metadata"]["name"].as_str().unwrap_or_default();
        let layout_name = layout_name(self.ring);

        if name == layout_name {
            let map = parse(document, object)?;
            let file_name = file_name.to_owned();
            self.layout_maps.push(SavedLayoutMap { file_name, map });
        } else if name.starts_with(&layout_name) && object["binaryData"][PART_KEY].is_string() {
            self.parts.push(parse(document, object)?);
        } else if let Some(other_ring) = name.strip_suffix("-ring")
            && holds_a_table(&object)
        {
            self.other_rings.insert(other_ring.to_owned());
        }
        Ok(())
    }

    /// Whether some `NAME-ring` is here with all of its parts.
    pub fn has_whole_table(&self) -> bool {
        let is_whole = |saved: &SavedLayoutMap| self.table_bytes(&saved.map).is_ok();
        self.layout_maps.iter().any(is_whole)
    }

    /// The table in each `NAME-ring`, or else what is wrong with one of them.
    pub fn tables(&self) -> Result<Vec<FoundTable>, String> {
        let mut tables = Vec::new();
        for SavedLayoutMap { file_name, map } in &self.layout_maps {
            let name = match map.namespace() {
                Some(namespace) => format!("ConfigMap {namespace}/{}", map.name_any()),
                None => format!("ConfigMap {}", map.name_any()),
            };
            let bytes = self
                .table_bytes(map)
                .map_err(|problem| format!("{name}: {problem}"))?;
            let (layout, _endpoints) =
                codec::decode_layout(&bytes).map_err(|error| format!("{name}: {error}"))?;

            let origin = format!("{name} of {file_name}");
            tables.push(FoundTable { origin, layout });
        }
        Ok(tables)
    }

    fn table_bytes(&self, layout_map: &ConfigMap) -> Result<Vec<u8>, String> {
        if let Some(bytes) = config_maps::value(layout_map, LAYOUT_KEY) {
            return Ok(bytes.to_vec());
        }
        let Some(parts) = config_maps::parts(layout_map) else {
            return Err("it holds no table".to_owned());
        };

        let mut bytes = Vec::new();
        for name in parts.names(self.ring) {
            // A part is named after its table's contents, so any copy will do.
            let part = self.parts.iter().find(|part| part.name_any() == name);
            let Some(part_bytes) = part.and_then(|part| config_maps::value(part, PART_KEY)) else {
                return Err(format!("its part {name} is missing from the backup"));
            };
            bytes.extend_from_slice(part_bytes);
        }
        Ok(bytes)
    }
}

fn holds_a_table(object: &Value) -> bool {
    object["binaryData"][LAYOUT_KEY].is_string() || object["data"][PARTS_KEY].is_string()
}

fn parse(document: &Document<'_>, object: Value) -> Result<ConfigMap, Error> {
    serde_path_to_error::deserialize(object).map_err(|error| {
        let path = error.path().to_string();
        let path = path.trim_matches('.');
        if path.starts_with("binaryData.") {
            document.error(
                path,
                "it is not valid base64, so it is cut short or damaged",
            )
        } else {
            document.error(path, error.inner())
        }
    })
}
