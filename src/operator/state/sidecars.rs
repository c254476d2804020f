//! What a Ring's sidecars have said of themselves.

use crate::api::release::Release;
use std::collections::BTreeMap;

/// By the pod's name: its sidecar's release, or why it could not be asked.
pub type SidecarReleases = BTreeMap<String, Result<Release, String>>;
