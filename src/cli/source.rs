//! SOURCE: a ring file, a mounted folder, or `ring/NAME` in a cluster.

use super::{Error, block_on, failed};
use crate::cluster::{Access, Cluster, config_maps};
use crate::ring::Ring;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::{fs, path::Path};

/// These commands make no watch; this only bounds a read that has stalled.
const READ_SECONDS: u32 = 30;

/// The Ring that SOURCE names, unless a file of that name exists.
pub fn ring_name(source: &Path) -> Option<&str> {
    let (kind, name) = source.to_str()?.split_once('/')?;
    (matches!(kind, "ring" | "rings" | "ring.ringway.dev")
        && !name.contains('/')
        && !source.exists())
    .then_some(name)
}

pub async fn connect(access: &Access) -> Result<Cluster, Error> {
    Cluster::connect(access, READ_SECONDS).await.map_err(failed)
}

pub fn open(source: &Path, access: &Access) -> Result<Ring, Error> {
    let Some(name) = ring_name(source) else {
        let hint = if !source.exists() && source.extension().is_none() {
            "; for a Ring in the cluster, write ring/NAME"
        } else {
            ""
        };
        return Ring::open(source)
            .map_err(|error| failed(format_args!("{}: {error}{hint}", source.display())));
    };
    block_on(async { read(&connect(access).await?, name).await })
}

pub async fn read(cluster: &Cluster, name: &str) -> Result<Ring, Error> {
    let namespace = cluster.client.default_namespace();
    config_maps::read_ring(&kube::Api::default_namespaced(cluster.client.clone()), name)
        .await
        .map_err(|error| {
            let hint = if matches!(error, config_maps::Error::Absent(_)) {
                "; `kubectl get rings -o wide` may say why"
            } else {
                ""
            };
            failed(format_args!(
                "ring/{name} in namespace {namespace}: {error}{hint}"
            ))
        })
}

/// Replaces a file whole or not at all.
pub fn save(ring: &Ring, path: &Path) -> Result<(), Error> {
    let write = || -> io::Result<()> {
        let existing = fs::metadata(path).ok();
        // A pipe or a device cannot be replaced.
        if existing
            .as_ref()
            .is_some_and(|existing| !existing.is_file())
        {
            return fs::write(path, ring.to_bytes());
        }
        let path = if existing.is_some() {
            fs::canonicalize(path)?
        } else {
            std::path::absolute(path)?
        };
        let folder = path.parent().unwrap_or(Path::new("."));
        fs::metadata(folder)?;
        let mut file = tempfile::Builder::new()
            .permissions(fs::Permissions::from_mode(0o666))
            .tempfile_in(folder)?;
        file.write_all(&ring.to_bytes())?;
        if let Some(existing) = existing {
            file.as_file().set_permissions(existing.permissions())?;
            file.as_file().sync_all()?;
        }
        file.persist(&path).map(drop).map_err(|error| error.error)
    };
    write().map_err(|error| failed(format_args!("cannot write {}: {error}", path.display())))
}
