//! A layout with its endpoints, as a ring file or a mounted folder holds them.

use super::{Endpoints, Layout, codec};
use std::io::{self, Read};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::{fs, sync::Arc};

/// The keys in the two ConfigMaps, and so the file names where they are mounted.
pub const LAYOUT_KEY: &str = "ring";
pub const ENDPOINTS_KEY: &str = "endpoints";
/// Stands in for `LAYOUT_KEY` when the table has spilled into further ConfigMaps.
pub const PARTS_KEY: &str = "parts";
const MAX_FILE_BYTES: u64 = 128 << 20;

/// One version of a ring: who owns each key, and where they are.
#[derive(Clone, Debug, PartialEq)]
pub struct Ring {
    pub(crate) layout: Arc<Layout>,
    pub(crate) endpoints: Arc<Endpoints>,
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
    Spilled,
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
        }
    }

    /// Reads a ring file, or a folder where both of a Ring's ConfigMaps are mounted.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        for file in files(path.as_ref())? {
            let read = fs::File::open(file)
                .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
            if read.map_err(Cause::Read)? as u64 > MAX_FILE_BYTES {
                return Err(Cause::TooLarge.into());
            }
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
        [
            codec::encode_layout(&self.layout),
            codec::encode_endpoints(&self.endpoints),
        ]
        .concat()
    }

    /// Rises with each change to the table.
    pub fn version(&self) -> u64 {
        self.layout.version
    }

    /// The partition that a key belongs to.
    pub fn partition(&self, key: &[u8]) -> usize {
        self.layout.partition_of(key)
    }

    /// The names of the members that hold a key, primary first.
    pub fn members(&self, key: &[u8]) -> impl Iterator<Item = &str> + use<'_> {
        let row = self.layout.table.row(self.partition(key));
        row.iter().map(|&member| self.layout.name_of(member))
    }

    /// Where a member listens, or `None` while it is down.
    pub fn address(&self, member: &str) -> Option<SocketAddr> {
        self.endpoints.live_address(member)
    }
}

/// The files that make up the ring at `path`.
pub fn files(path: &Path) -> Result<Vec<PathBuf>, Error> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let layout = mounted(path, LAYOUT_KEY).ok_or_else(|| match mounted(path, PARTS_KEY) {
        Some(_) => Cause::Spilled,
        None => Cause::NotMounted(LAYOUT_KEY),
    })?;
    Ok(vec![
        layout,
        mounted(path, ENDPOINTS_KEY).ok_or(Cause::NotMounted(ENDPOINTS_KEY))?,
    ])
}

/// Finds a key in a projected volume, or in either of two volumes mounted side by side.
fn mounted(folder: &Path, key: &str) -> Option<PathBuf> {
    let entries = fs::read_dir(folder).ok()?.flatten();
    // The kubelet keeps its own versions in folders whose names begin with dots.
    let mut inner: Vec<PathBuf> = entries
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
        .map(|e| e.path())
        .collect();
    inner.sort();
    std::iter::once(folder.to_owned())
        .chain(inner)
        .map(|place| place.join(key))
        .find(|file| file.is_file())
}
