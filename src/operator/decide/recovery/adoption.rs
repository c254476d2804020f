//! Takes up a stored table that this operator did not publish. One that may not be the latest gets
//! a version that no table has had, and its data is put at risk.

use super::messages::table_outdated;
use crate::api::accept_loss;
use crate::api::conditions::{ConditionType, Explanation, Reason};
use crate::cluster::provenance::Provenance;
use crate::operator::state::identity::RingIdentity;
use crate::operator::state::published::{BackupNews, PublishedRing};
use crate::operator::state::ring::ObservedRing;
use crate::ring::Layout;
use std::sync::Arc;

/// This operator knows no table, so only the status and the ConfigMap's provenance can say whether
/// the stored one is the live one.
pub fn adopt_unknown(
    identity: &RingIdentity,
    ring: &ObservedRing,
    published: &mut PublishedRing,
    layout: Layout,
) -> Result<(), Explanation> {
    let status = &ring.status;
    let last_version = status.version.unwrap_or(0);
    let has_live_id = status.id.as_ref() == Some(&layout.id);
    let is_older = has_live_id && layout.version < last_version;
    let is_another = status.id.is_some() && !has_live_id;

    let was_reported_lost = status.reason(ConditionType::Ready) == Some(Reason::RingLost);
    if is_older && !was_reported_lost {
        return Err(table_outdated(identity, layout.version, last_version));
    }

    // The status is written after the table, so it cannot vouch for a copy that has its version.
    let may_be_copy = match provenance(identity, published, &layout) {
        Provenance::Original | Provenance::JustCreated => false,
        Provenance::Copy => true,
        Provenance::Unmarked => was_reported_lost || status.id.is_none(),
    };
    if is_another || may_be_copy || layout.version != last_version {
        published.backup_news = Some(BackupNews::Adopted);
    }
    if is_older || is_another || may_be_copy {
        adopt_in_doubt(ring, published, layout);
    } else {
        published.layout = Some(Arc::new(layout));
    }
    Ok(())
}

/// A later version than the known one is another leader's or `ringway restore`'s, unless it is a
/// copy.
pub fn adopt_later(
    identity: &RingIdentity,
    ring: &ObservedRing,
    published: &mut PublishedRing,
    layout: Layout,
) {
    published.backup_news = Some(BackupNews::Adopted);
    if provenance(identity, published, &layout) == Provenance::Copy {
        adopt_in_doubt(ring, published, layout);
    } else {
        published.layout = Some(Arc::new(layout));
    }
}

fn adopt_in_doubt(ring: &ObservedRing, published: &mut PublishedRing, mut layout: Layout) {
    // A backup from before `handoff` was set has nowhere to note the risk yet.
    if ring.spec.as_ref().is_ok_and(|spec| spec.handoff.is_some()) {
        layout.handoffs.get_or_insert_default();
    }
    let annotation = ring.accept_loss_annotation.as_deref();
    let accepted_version = accept_loss::named_version(annotation, &layout.id);
    let last_version = accepted_version.max(ring.status.version.unwrap_or(0));
    published.layout = Some(Arc::new(layout.superseding_unknown(last_version)));
    published.layout_map.is_up_to_date = false;
}

fn provenance(identity: &RingIdentity, published: &PublishedRing, layout: &Layout) -> Provenance {
    match &published.layout_map.metadata {
        Some(metadata) => identity.provenance(metadata, layout),
        None => Provenance::Unmarked,
    }
}
