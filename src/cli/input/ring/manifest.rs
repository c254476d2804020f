//! One of the Rings in the files.

use crate::api::RingSpec;
use crate::cli::error::Error;

pub struct RingManifest {
    pub name: String,
    pub namespace: Option<String>,
    /// A mistake in it matters only if this Ring is the one that is chosen.
    pub spec: Result<RingSpec, Error>,
    pub file_name: String,
    pub is_from_subfolder: bool,
}

impl RingManifest {
    /// Such as `shop/cache in ring.yaml`.
    pub fn title(&self) -> String {
        match &self.namespace {
            Some(namespace) => format!("{namespace}/{} in {}", self.name, self.file_name),
            None => format!("{} in {}", self.name, self.file_name),
        }
    }

    /// Two with mistakes count as the same, so that the first mistake is reported.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.name == other.name
            && self.namespace == other.namespace
            && self.spec.as_ref().ok() == other.spec.as_ref().ok()
    }
}
