//! What a Ring says when its stored table cannot be used, and how to put that right.

use crate::api::conditions::{Explanation, Reason};
use crate::operator::state::identity::RingIdentity;
use crate::operator::state::ring::REBUILD_ANNOTATION;

/// The command that makes a backup the live table.
pub fn restore_command(identity: &RingIdentity) -> String {
    let RingIdentity {
        namespace, name, ..
    } = identity;
    format!("ringway restore ring/{name} FILE -n {namespace}")
}

pub fn not_adopted(identity: &RingIdentity) -> Explanation {
    Reason::BackupNotAdopted.with_message(format!(
        "ConfigMap {} was overwritten with another table, as from a backup; that was not adopted, \
         and the live table was put back; to use the backup, run: {}",
        identity.layout_map_name(),
        restore_command(identity)
    ))
}

pub fn table_outdated(identity: &RingIdentity, stored: u64, published: u64) -> Explanation {
    Reason::TableOutdated.with_message(format!(
        "ConfigMap {} holds version {stored}, but {published} was published, so it was not \
         adopted; sidecars route on the table that they have; take a sidecar's copy, or this \
         older one, and run: {}",
        identity.layout_map_name(),
        restore_command(identity)
    ))
}

pub fn ring_lost(identity: &RingIdentity, cause: &str, rebuild_token: &str) -> Explanation {
    let RingIdentity {
        namespace, name, ..
    } = identity;
    let restore = restore_command(identity);
    Reason::RingLost.with_message(format!(
        "{cause}; sidecars route on the table that they have; give a sidecar's copy to \
         `{restore}`, or place every partition anew, moving no data, with: kubectl -n {namespace} \
         annotate --overwrite ring {name} {REBUILD_ANNOTATION}={rebuild_token}"
    ))
}
