//! A layout with its endpoints, as a ring file or a mounted folder holds them.

use super::codec;
use super::endpoints::Endpoints;
use super::layout::Layout;
use super::owners::Owners;
use super::routing::Write;
use std::fs;
use std::io::{self, Read};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The keys in the two ConfigMaps, and so the file names where they are mounted.
pub const LAYOUT_KEY: &str = "ring";
pub const ENDPOINTS_KEY: &str = "endpoints";
/// Takes the place of `LAYOUT_KEY` when the table is split over several ConfigMaps.
pub const PARTS_KEY: &str = "parts";
const MAX_FILE_BYTES: u64 = 128 << 20;

/// One version of a ring: who owns each key, and where they are.
#[derive(Clone, Debug, PartialEq)]
pub struct Ring {
    pub(crate) layout: Arc<Layout>,
    pub(crate) endpoints: Arc<Endpoints>,
    /// With `exclusive`, if the ring was read from the API server. No file holds them.
    pub(crate) owners: Option<Arc<Owners>>,
}

/// Why a ring could not be read.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(#[from] Cause);

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error("{0}")]
    Read(io::Error),
    #[error("{0}")]
    Decode(codec::Error),
    #[error("it is larger than {} MiB, so it is not a stored ring", MAX_FILE_BYTES >> 20)]
    TooLarge,
    #[error("the folder has no file `{0}`; mount both of the Ring's ConfigMaps in it")]
    NotMounted(&'static str),
    #[error(
        "the table spans several ConfigMaps, which a folder cannot follow; read it through the API"
    )]
    SplitTable,
    #[error("its table and its endpoints belong to different rings")]
    Mismatched,
}

impl From<codec::Error> for Error {
    fn from(error: codec::Error) -> Self {
        Cause::Decode(error).into()
    }
}

impl Ring {
    pub(crate) fn new(
        layout: impl Into<Arc<Layout>>,
        endpoints: impl Into<Arc<Endpoints>>,
    ) -> Self {
        Self {
            layout: layout.into(),
            endpoints: endpoints.into(),
            owners: None,
        }
    }

    /// Reads a ring file, or a folder where both of a Ring's ConfigMaps are mounted.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        for file in files(path.as_ref())? {
            append_file(&file, &mut bytes)?;
        }
        Self::from_bytes(&bytes)
    }

    /// Reads the contents of a ring file: the `ring` ConfigMap value, then the `endpoints` one.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let (layout, rest) = codec::decode_layout(bytes)?;
        let endpoints = codec::decode_endpoints(rest)?;
        if layout.id != endpoints.id {
            return Err(Cause::Mismatched.into());
        }
        Ok(Self::new(layout, endpoints))
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = codec::encode_layout(&self.layout);
        bytes.extend(codec::encode_endpoints(&self.endpoints));
        bytes
    }

    /// Who must take a partition's writes. With `handoff` the table says, so that a change is
    /// fenced.
    pub(crate) fn write_of(&self, partition: usize) -> Write {
        let in_table = self.layout.write_of(partition);
        in_table.unwrap_or(self.endpoints.routing.write)
    }

    /// Rises with each change to the table.
    pub fn version(&self) -> u64 {
        self.layout.version
    }

    /// The partition that a key belongs to.
    pub fn partition(&self, key: &[u8]) -> usize {
        self.layout.partition_of(key)
    }

    /// The names of the members that hold a key, primary first. With `exclusive`, only the key's
    /// owner serves it, and only through a sidecar.
    pub fn members(&self, key: &[u8]) -> impl Iterator<Item = &str> + use<'_> {
        let row = self.layout.table.row(self.partition(key));
        row.iter().map(|&member| self.layout.name_of(member))
    }

    /// Where a member listens, or `None` while it is down.
    pub fn address(&self, member: &str) -> Option<SocketAddr> {
        self.endpoints.live_address(member)
    }
}

fn append_file(path: &Path, bytes: &mut Vec<u8>) -> Result<(), Cause> {
    let file = fs::File::open(path).map_err(Cause::Read)?;
    let length = file
        .take(MAX_FILE_BYTES + 1)
        .read_to_end(bytes)
        .map_err(Cause::Read)?;
    if length as u64 > MAX_FILE_BYTES {
        return Err(Cause::TooLarge);
    }
    Ok(())
}

/// The files that make up the ring at `path`, in the order in which they are read.
pub fn files(path: &Path) -> Result<Vec<PathBuf>, Error> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }

    let Some(layout) = find_mounted(path, LAYOUT_KEY) else {
        let cause = match find_mounted(path, PARTS_KEY) {
            Some(_) => Cause::SplitTable,
            None => Cause::NotMounted(LAYOUT_KEY),
        };
        return Err(cause.into());
    };
    let endpoints = find_mounted(path, ENDPOINTS_KEY).ok_or(Cause::NotMounted(ENDPOINTS_KEY))?;
    Ok(vec![layout, endpoints])
}

/// Finds a key in a projected volume, or in either of two volumes mounted side by side.
fn find_mounted(folder: &Path, key: &str) -> Option<PathBuf> {
    let entries = fs::read_dir(folder).ok()?.flatten();
    // The kubelet keeps its own versions in folders whose names begin with dots.
    let mut subfolders: Vec<PathBuf> = entries
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
        .map(|entry| entry.path())
        .collect();
    subfolders.sort();

    std::iter::once(folder.to_owned())
        .chain(subfolders)
        .map(|candidate| candidate.join(key))
        .find(|file| file.is_file())
}
