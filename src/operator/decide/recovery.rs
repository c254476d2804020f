//! What to believe of a Ring's ConfigMaps. A table that is lost is never rebuilt in silence.

mod adoption;
mod marks;
mod messages;

pub use messages::restore_command;

use super::spec;
use crate::api::conditions::{Explanation, Reason};
use crate::cluster::config_maps::Error::Unreadable;
use crate::operator::state::identity::{NameConflict, RingIdentity};
use crate::operator::state::observation::{ResourceVersions, StoredRing, WatchedConfigMaps};
use crate::operator::state::published::{
    BackupNews, ConfigMapState, PublishedRing, SPEC_ANNOTATION,
};
use crate::operator::state::ring::ObservedRing;
use crate::ring::{Endpoints, Layout, codec};
use adoption::{adopt_later, adopt_unknown};
use marks::update_config_map_states;
use messages::{not_adopted, ring_lost};
use std::sync::Arc;

/// Once is a backup that was applied. More often is an operator of the first release.
const OWNER_ADDED_BY_RIVAL: u32 = 2;

#[derive(Debug, PartialEq)]
pub enum Recovery {
    /// The table is known, or a first one is to be built.
    Proceed,
    /// An operator of the first release keeps giving the table an owner, so that is left to stand.
    LeaveOwner,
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

/// Whether to look at a table whose owner is an earlier Ring of this name. A new Ring starts
/// afresh, unless that table says where data is. For any other Ring it is a backup.
pub fn wants_orphan(layout: &Layout, ring: &ObservedRing, published: &PublishedRing) -> bool {
    layout.handoffs.is_some() || published.layout.is_some() || ring.status.id.is_some()
}

/// Brings `published` into line with what is stored, where that can be believed.
pub fn decide(
    identity: &RingIdentity,
    ring: &ObservedRing,
    published: &mut PublishedRing,
    stored: StoredRing,
) -> Result<Recovery, NameConflict> {
    let was_up_to_date = published.layout_map.is_up_to_date;
    update_config_map_states(identity, published, &stored)?;
    update_endpoints(published, stored.endpoints.as_ref());

    let cause = match (stored.layout, published.layout.clone()) {
        (Err(Unreadable(name, error @ codec::Error::Newer(_))), _) => {
            let message = format!("ConfigMap {name} is left alone: {error}");
            return Ok(Recovery::Stop(Reason::NewerFormat.with_message(message)));
        }
        (Ok(layout), None) => {
            if let Err(why) = adopt_unknown(identity, ring, published, layout) {
                return Ok(Recovery::Stop(why));
            }
            published.parts = stored.parts;
            return Ok(Recovery::Proceed);
        }
        (Ok(layout), Some(known)) if layout == *known => {
            published.parts = stored.parts;
            return Ok(keep_known(published, was_up_to_date));
        }
        (Ok(layout), Some(known)) if layout.id == known.id && layout.version > known.version => {
            adopt_later(identity, ring, published, layout);
            published.parts = stored.parts;
            return Ok(Recovery::Proceed);
        }
        // The ConfigMap holds something else. A backup's parts may not have been restored yet.
        (other, Some(_)) => {
            let lists_other_parts = !stored.parts.is_empty() && stored.parts != published.parts;
            if other.is_ok() || lists_other_parts {
                published.backup_news = Some(BackupNews::NotAdopted(not_adopted(identity)));
            }
            published.was_overwritten |= other.is_ok();
            published.layout_map.is_up_to_date = false;
            return Ok(Recovery::Restore);
        }
        (Err(error), None) => error.to_string(),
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

fn update_endpoints(published: &mut PublishedRing, stored: Option<&Endpoints>) {
    if published.spec.is_none() {
        let json = published.endpoints_map.annotation(SPEC_ANNOTATION);
        published.spec = json.and_then(|json| spec::parse_stored(json));
    }

    let attempted = published.attempted_endpoints.take();
    let is_own_write = stored.is_some() && attempted.as_deref() == stored;
    if published.endpoints.is_none() || is_own_write {
        published.endpoints = stored.cloned().map(Arc::new);
    }

    published.foreign_endpoints = None;
    if published.endpoints.as_deref() != stored {
        if published.endpoints_map.is_up_to_date {
            published.foreign_endpoints = stored.cloned();
        }
        published.endpoints_map.is_up_to_date = false;
    }
}

/// The stored table is the known one, though its marks may have been changed.
fn keep_known(published: &mut PublishedRing, was_up_to_date: bool) -> Recovery {
    let metadata = published.layout_map.metadata.as_ref();
    let has_owner = metadata.is_some_and(|metadata| metadata.owner_references.is_some());
    let is_data = matches!(&published.layout, Some(layout) if layout.handoffs.is_some());
    if !(was_up_to_date && is_data && has_owner) {
        return Recovery::Proceed;
    }

    published.times_owner_was_added += 1;
    if published.times_owner_was_added < OWNER_ADDED_BY_RIVAL {
        return Recovery::Proceed;
    }
    published.layout_map.is_up_to_date = true;
    Recovery::LeaveOwner
}
