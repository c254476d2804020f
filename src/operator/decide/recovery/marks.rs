//! Whether the ConfigMaps under a Ring's names are its own, and have its labels and owner.

use crate::operator::state::identity::{NameConflict, RingIdentity};
use crate::operator::state::observation::StoredRing;
use crate::operator::state::published::{ConfigMapState, PublishedRing};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;

/// Changes nothing if either ConfigMap is someone else's.
pub fn update_config_map_states(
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

    published.layout_map = state_of(stored.layout_map.as_ref(), |name, found| {
        match &stored.layout {
            Ok(layout) => identity.marked_for_table(name, Some(found), layout),
            Err(_) => identity.marked(name, Some(found)),
        }
    });
    if let (Some(metadata), Ok(layout)) = (&stored.layout_map, &stored.layout)
        && identity.needs_mark(metadata, layout)
    {
        published.layout_map.is_up_to_date = false;
    }
    published.endpoints_map = state_of(stored.endpoints_map.as_ref(), |name, found| {
        identity.marked(name, Some(found))
    });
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

/// `marked` gives the metadata that a ConfigMap of that name should have.
fn state_of(
    found: Option<&ObjectMeta>,
    marked: impl Fn(&str, &ObjectMeta) -> ObjectMeta,
) -> ConfigMapState {
    let has_all_marks = |found: &ObjectMeta| {
        let name = found.name.as_deref().unwrap_or_default();
        marked(name, found) == *found
    };
    ConfigMapState {
        metadata: found.cloned(),
        is_up_to_date: found.is_some_and(has_all_marks),
    }
}
