//! Finds a ring's table in a backup: a stored ring, manifests of its ConfigMaps, or a folder of
//! either.

mod folder;
mod found_table;
mod manifests;

use super::files::{self, file_error};
use crate::cli::error::Error;
use crate::cluster::config_maps::layout_name;
use crate::ring::{Layout, codec};
use found_table::FoundTable;
use manifests::SavedConfigMaps;
use std::collections::BTreeSet;
use std::path::Path;

const STORED_BLOCK: &[u8] = b"RINGWAY";
const GZIP: &[u8] = &[0x1f, 0x8b];

/// Reads the one table of the ring `ring` that is at `path`. `-` is standard input.
pub fn read(path: &Path, ring: &str) -> Result<Layout, Error> {
    let mut search = Search::new(ring);
    if files::is_stdin(path) || !path.is_dir() {
        search.add_file(path)?;
        return search.finish(path);
    }

    // A whole cluster's backup has files that are not manifests. One that cannot be read matters
    // only if the table is not in the others.
    let mut first_error = None;
    for file in folder::candidates(path, ring)? {
        if let Err(error) = search.add_file(&file) {
            first_error.get_or_insert(error);
        }
    }
    match first_error {
        Some(error) if !search.has_whole_table() => Err(error),
        _ => search.finish(path),
    }
}

struct Search<'a> {
    ring: &'a str,
    /// From ring files and mounted keys. They may be any ring's.
    stored: Vec<FoundTable>,
    config_maps: SavedConfigMaps<'a>,
}

impl<'a> Search<'a> {
    fn new(ring: &'a str) -> Self {
        Self {
            ring,
            stored: Vec::new(),
            config_maps: SavedConfigMaps::new(ring),
        }
    }

    fn add_file(&mut self, path: &Path) -> Result<(), Error> {
        let origin = files::name_of(path);
        let bytes = files::read_bytes(path)?;
        if bytes.starts_with(GZIP) {
            return Err(file_error(origin, "it is compressed; unpack it first"));
        }
        if !bytes.starts_with(STORED_BLOCK) {
            return self.config_maps.add_file(&files::decode(path, bytes)?);
        }

        let (layout, _endpoints) =
            codec::decode_layout(&bytes).map_err(|error| file_error(&origin, error))?;
        self.stored.push(FoundTable { origin, layout });
        Ok(())
    }

    fn has_whole_table(&self) -> bool {
        let is_wanted = |found: &FoundTable| found.layout.name == self.ring;
        self.stored.iter().any(is_wanted) || self.config_maps.has_whole_table()
    }

    fn finish(self, path: &Path) -> Result<Layout, Error> {
        let error = |problem: String| file_error(files::name_of(path), problem);
        let ring = self.ring;

        let mut tables = self.stored;
        tables.extend(self.config_maps.tables().map_err(error)?);
        let (mut wanted, others): (Vec<_>, Vec<_>) = tables
            .into_iter()
            .partition(|found| found.layout.name == ring);

        let Some(chosen) = wanted.pop() else {
            let mut other_rings = self.config_maps.other_rings;
            other_rings.extend(others.into_iter().map(|found| found.layout.name));
            return Err(error(no_table(ring, other_rings)));
        };
        if let Some(rival) = wanted.iter().find(|found| found.layout != chosen.layout) {
            return Err(error(format!(
                "there are different tables of the ring {ring}, in {} and in {}; give only one",
                rival.origin, chosen.origin
            )));
        }
        Ok(chosen.layout)
    }
}

fn no_table(ring: &str, other_rings: BTreeSet<String>) -> String {
    if other_rings.is_empty() {
        let name = layout_name(ring);
        return format!("there is neither a stored table nor a ConfigMap {name} in it");
    }
    let others = Vec::from_iter(other_rings).join(", ");
    format!("it is a backup of the ring {others}, not of {ring}")
}
