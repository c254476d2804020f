//! Finds the files in a folder, at any depth, that may hold a ring's table.

use crate::cli::error::Error;
use crate::cli::input::files::{self, file_error};
use crate::cluster::config_maps::layout_name;
use crate::ring::file::{LAYOUT_KEY, PARTS_KEY};
use std::path::{Path, PathBuf};

/// Mounted tables, and the manifests that mention the ring's ConfigMaps.
pub fn candidates(folder: &Path, ring: &str) -> Result<Vec<PathBuf>, Error> {
    let listing = files::walk(folder).map_err(|error| file_error(folder.display(), error))?;
    if let Some((path, error)) = listing.unreadable_folders.first() {
        return Err(file_error(path.display(), error));
    }
    let all_files = listing.files;
    let has_mounted_parts = all_files.iter().any(|file| file.ends_with(PARTS_KEY));

    let name = layout_name(ring);
    let is_candidate = |file: &PathBuf| {
        file.ends_with(LAYOUT_KEY) || (files::has_manifest_extension(file) && mentions(file, &name))
    };
    let candidates: Vec<PathBuf> = all_files.into_iter().filter(is_candidate).collect();

    if candidates.is_empty() && has_mounted_parts {
        let problem =
            "the table spans several ConfigMaps, and a mounted folder has only their list";
        return Err(file_error(folder.display(), problem));
    }
    Ok(candidates)
}

/// Whether `name` is in a file's name or its text. This saves parsing most of a cluster's backup.
fn mentions(path: &Path, name: &str) -> bool {
    let file_name = path.file_name().unwrap_or_default().to_string_lossy();
    if file_name.contains(name) {
        return true;
    }
    match files::read(path) {
        Ok(file) => file.text.contains(name),
        // The caller meets the same error, and knows whether it matters.
        Err(_) => true,
    }
}
