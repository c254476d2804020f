//! Reads the ring that a SOURCE argument names, and saves ring files.
//!
//! A SOURCE is a ring file, a mounted folder, or `ring/NAME` in a cluster.

use super::error::{Error, failed};
use super::runtime::block_on;
use crate::cluster::{Cluster, ClusterOptions, config_maps};
use crate::ring::Ring;
use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// The commands make no watch, so this only bounds a read that has stalled.
const READ_TIMEOUT_SECONDS: u32 = 30;
/// What kubectl takes before the slash.
const RING_SPELLINGS: [&str; 4] = ["ring", "rings", "ring.ringway.dev", "rings.ringway.dev"];

/// The name of the Ring that `source` stands for, unless a file of that name exists.
pub fn ring_name(source: &Path) -> Option<&str> {
    let (kind, name) = source.to_str()?.split_once('/')?;
    let is_ring = |spelling: &&str| kind.eq_ignore_ascii_case(spelling);
    let names_a_ring = RING_SPELLINGS.iter().any(is_ring) && !name.contains('/');
    (names_a_ring && !source.exists()).then_some(name)
}

/// Reads a ring from a SOURCE of any kind.
pub fn open(source: &Path, access: &ClusterOptions) -> Result<Ring, Error> {
    let Some(name) = ring_name(source) else {
        return open_path(source);
    };
    block_on(async {
        let cluster = connect(access).await?;
        read(&cluster, name).await
    })
}

fn open_path(path: &Path) -> Result<Ring, Error> {
    Ring::open(path).map_err(|error| {
        let may_be_a_name = !path.exists() && path.extension().is_none();
        let hint = if may_be_a_name {
            "; for a Ring in the cluster, write ring/NAME"
        } else {
            ""
        };
        failed(format!("{}: {error}{hint}", path.display()))
    })
}

pub async fn connect(access: &ClusterOptions) -> Result<Cluster, Error> {
    Cluster::connect(access, READ_TIMEOUT_SECONDS)
        .await
        .map_err(failed)
}

/// Reads a ring from its ConfigMaps.
pub async fn read(cluster: &Cluster, name: &str) -> Result<Ring, Error> {
    let namespace = cluster.client.default_namespace();
    let api = kube::Api::default_namespaced(cluster.client.clone());
    config_maps::read_ring(&api, name).await.map_err(|error| {
        let hint = match error {
            config_maps::Error::Absent(_) => "; `kubectl get rings -o wide` may say why",
            _ => "",
        };
        failed(format!(
            "ring/{name} in namespace {namespace}: {error}{hint}"
        ))
    })
}

/// Writes a ring file, whole or not at all.
pub fn save(ring: &Ring, path: &Path) -> Result<(), Error> {
    write_atomically(path, &ring.to_bytes())
        .map_err(|error| failed(format!("cannot write {}: {error}", path.display())))
}

fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let existing = fs::metadata(path).ok();
    let destination = match &existing {
        // A pipe or a device cannot be replaced.
        Some(existing) if !existing.is_file() => return fs::write(path, bytes),
        // A symbolic link stays, and the file that it leads to is replaced.
        Some(_) => fs::canonicalize(path)?,
        None => std::path::absolute(path)?,
    };

    let folder = destination.parent().unwrap_or(Path::new("."));
    // For a missing folder, tempfile's own error would name the temporary file.
    fs::metadata(folder)?;
    let mut temporary = tempfile::Builder::new()
        .permissions(fs::Permissions::from_mode(0o666))
        .tempfile_in(folder)?;
    temporary.write_all(bytes)?;

    if let Some(existing) = existing {
        temporary
            .as_file()
            .set_permissions(existing.permissions())?;
        temporary.as_file().sync_all()?;
    }
    temporary.persist(&destination)?;
    Ok(())
}
