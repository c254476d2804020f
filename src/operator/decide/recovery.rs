//! What to believe of a Ring's ConfigMaps. A table that is lost is never rebuilt in silence.

use crate::api::conditions::{Explanation, Reason};
use crate::cluster::config_maps::Error::Unreadable;
use crate::operator::state::identity::{NameConflict, RingIdentity};
use crate::operator::state::observation::{ResourceVersions, StoredRing, WatchedConfigMaps};
use crate::operator::state::published::{ConfigMapState, PublishedRing};
use crate::operator::state::ring::{ObservedRing, REBUILD_ANNOTATION};
use crate::ring::{Layout, codec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use std::sync::Arc;

#[derive(Debug, PartialEq)]
pub enum Recovery {
    /// The table is known, or a first one is to be built.
    Proceed,
    /// The table's ConfigMap was deleted or edited, and the known table is to be written back.
    Restore,
    /// There is no table to go on from, and a person must act.
    Stop(Explanation),
}

/// Whether anyone else may have touched the ConfigMaps. `verified` is what the watch showed when
/// they last held `published`.
pub fn must_read(
    identity: &RingIdentity,
    published: &PublishedRing,
    watched: &WatchedConfigMaps,
    verified: Option<&ResourceVersions>,
) -> bool {
    let Some(verified) = verified else {
        return true;
    };
    // A watch that has said nothing new is only behind this task's own writes.
    if !watched.has_changed {
        return false;
    }

    let is_touched = |name: String, known: &ConfigMapState| {
        let metadata = known.metadata.as_ref();
        watched.versions.get(&name) != metadata.map(|metadata| &metadata.resource_version)
    };
    let is_part_touched = |name: &String| match watched.versions.get(name) {
        Some(version) => verified.get(name).is_some_and(|before| before != version),
        None => true,
    };
    is_touched(identity.layout_map_name(), &published.layout_map)
        || is_touched(identity.endpoints_map_name(), &published.endpoints_map)
        || published.parts.iter().any(is_part_touched)
}

/// Brings `published` into line with what is stored, where that can be believed.
pub fn decide(
    identity: &RingIdentity,
    ring: &ObservedRing,
    published: &mut PublishedRing,
    stored: StoredRing,
) -> Result<Recovery, NameConflict> {
    update_config_map_states(identity, published, &stored)?;
    if published.endpoints.is_none() {
        published.endpoints = stored.endpoints.clone().map(Arc::new);
    }
    if published.endpoints.as_deref() != stored.endpoints.as_ref() {
        published.endpoints_map.is_up_to_date = false;
    }

    let cause = match stored.layout {
        Ok(layout) if can_adopt(&layout, published.layout.as_deref()) => {
            adopt(layout, stored.parts, ring, published);
            return Ok(Recovery::Proceed);
        }
        Err(Unreadable(name, error @ codec::Error::Newer(_))) => {
            let message = format!("ConfigMap {name} is left alone: {error}");
            return Ok(Recovery::Stop(Reason::NewerFormat.with_message(message)));
        }
        Err(error) if published.layout.is_none() => error.to_string(),
        // The table is known, and the ConfigMap holds something else.
        Ok(_) | Err(_) => {
            published.layout_map.is_up_to_date = false;
            return Ok(Recovery::Restore);
        }
    };
    published.layout_map.is_up_to_date = false;

    let endpoints_id = stored.endpoints.map(|endpoints| endpoints.id);
    let lost_id = ring.status.id.clone().or(endpoints_id);
    let has_config_map = stored.layout_map.is_some() || stored.endpoints_map.is_some();
    let had_table = has_config_map || lost_id.is_some();

    // Asking by the lost table's id makes the request good for one rebuild only.
    let rebuild_token = lost_id.unwrap_or_else(|| identity.uid.clone());
    if had_table && ring.rebuild_annotation.as_ref() != Some(&rebuild_token) {
        return Ok(Recovery::Stop(ring_lost(identity, &cause, &rebuild_token)));
    }
    published.replaces_lost_table = had_table;
    Ok(Recovery::Proceed)
}

/// Changes nothing if either ConfigMap is someone else's.
fn update_config_map_states(
    identity: &RingIdentity,
    published: &mut PublishedRing,
    stored: &StoredRing,
) -> Result<(), NameConflict> {
    let holds_our_table = matches!(&stored.layout, Ok(layout) if layout.name == identity.name);
    if !holds_our_table {
        check_is_ours(identity, stored.layout_map.as_ref(), &published.layout_map)?;
    }
    if stored.endpoints.is_none() {
        let found = stored.endpoints_map.as_ref();
        check_is_ours(identity, found, &published.endpoints_map)?;
    }

    published.layout_map = state_of(identity, stored.layout_map.as_ref());
    published.endpoints_map = state_of(identity, stored.endpoints_map.as_ref());
    Ok(())
}

/// A ConfigMap that holds nothing of this Ring's is still its own if it has the Ring's marks, or
/// is the very object that was its own before.
fn check_is_ours(
    identity: &RingIdentity,
    found: Option<&ObjectMeta>,
    before: &ConfigMapState,
) -> Result<(), NameConflict> {
    let Some(found) = found else {
        return Ok(());
    };
    let is_same_object = matches!(&before.metadata, Some(before) if before.uid == found.uid);
    if is_same_object || identity.has_marked(found) {
        return Ok(());
    }
    Err(NameConflict {
        kind: "ConfigMap",
        name: found.name.clone().unwrap_or_default(),
    })
}

fn state_of(identity: &RingIdentity, found: Option<&ObjectMeta>) -> ConfigMapState {
    let has_all_marks = |found: &ObjectMeta| {
        let name = found.name.as_deref().unwrap_or_default();
        identity.marked(name, Some(found)) == *found
    };
    ConfigMapState {
        metadata: found.cloned(),
        is_up_to_date: found.is_some_and(has_all_marks),
    }
}

/// A stored table is believed if none is known, or it is the known one or a later version of it.
fn can_adopt(stored: &Layout, known: Option<&Layout>) -> bool {
    let Some(known) = known else {
        return true;
    };
    let is_later_version = stored.id == known.id && stored.version > known.version;
    is_later_version || stored == known
}

fn adopt(
    mut layout: Layout,
    parts: Vec<String>,
    ring: &ObservedRing,
    published: &mut PublishedRing,
) {
    // An old copy, put back by hand, must not reuse the number of a version that came after it.
    if ring.status.id.as_ref() == Some(&layout.id)
        && let Some(latest_version) = ring.status.version
        && latest_version > layout.version
    {
        layout.version = latest_version + 1;
        published.layout_map.is_up_to_date = false;
    }
    published.layout = Some(Arc::new(layout));
    published.parts = parts;
}

fn ring_lost(identity: &RingIdentity, cause: &str, rebuild_token: &str) -> Explanation {
    let RingIdentity {
        namespace, name, ..
    } = identity;
    Reason::RingLost.with_message(format!(
        "{cause}; sidecars route on the table that they have; put back a sidecar's copy (see the \
         operations guide), or place every partition anew, moving no data, with: kubectl -n \
         {namespace} annotate --overwrite ring {name} {REBUILD_ANNOTATION}={rebuild_token}"
    ))
}
