//! What is believed of ConfigMaps that were deleted, edited, put back or taken.

use super::scenario::Scenario;
use crate::api::accept_loss;
use crate::api::conditions::{ConditionType::BackupAdopted, Explanation, Reason};
use crate::cluster::config_maps::Error;
use crate::cluster::provenance;
use crate::operator::decide::outcome::Outcome;
use crate::operator::decide::recovery::{self, Recovery};
use crate::operator::state::identity::RingIdentity;
use crate::operator::state::observation::{ResourceVersions, StoredRing, WatchedConfigMaps};
use crate::operator::state::published::{ConfigMapState, PublishedRing};
use crate::ring::handoff::Handoffs;
use crate::ring::routing::Write;
use crate::ring::{Layout, VERSION_MARGIN, codec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use std::sync::Arc;

fn identity() -> RingIdentity {
    RingIdentity {
        namespace: "shop".into(),
        name: "cache".into(),
        uid: "uid".into(),
    }
}

fn nothing_stored() -> StoredRing {
    StoredRing {
        layout_map: None,
        endpoints_map: None,
        layout: Err(Error::Absent("cache-ring".into())),
        endpoints: None,
        parts: Vec::new(),
    }
}

fn stored(layout: Result<Layout, Error>) -> StoredRing {
    StoredRing {
        layout_map: Some(identity().marked("cache-ring", None)),
        layout,
        ..nothing_stored()
    }
}

/// The published table, under another version.
fn table_at(scenario: &Scenario, version: u64) -> Layout {
    let layout = scenario.published.layout.as_deref().unwrap().clone();
    Layout { version, ..layout }
}

fn recover(scenario: &mut Scenario, stored: StoredRing) -> Recovery {
    recovery::decide(&identity(), &scenario.ring, &mut scenario.published, stored).unwrap()
}

fn why_it_stops(scenario: &mut Scenario, stored: StoredRing) -> Explanation {
    match recover(scenario, stored) {
        Recovery::Stop(why) => why,
        other => panic!("it does not stop: {other:?}"),
    }
}

#[test]
fn a_new_ring_with_nothing_stored_goes_on_to_its_first_table() {
    let mut scenario = Scenario::new();
    assert_eq!(recover(&mut scenario, nothing_stored()), Recovery::Proceed);
    assert!(!scenario.published.replaces_lost_table);
}

#[test]
fn a_table_that_is_deleted_while_it_is_known_is_put_back() {
    let mut scenario = Scenario::running();
    assert_eq!(recover(&mut scenario, nothing_stored()), Recovery::Restore);
    assert!(scenario.published.layout_to_restore().is_some());
}

#[test]
fn a_later_version_is_adopted_and_an_earlier_one_is_overwritten() {
    let mut scenario = Scenario::running();
    let later = stored(Ok(table_at(&scenario, 5)));
    assert_eq!(recover(&mut scenario, later), Recovery::Proceed);
    assert!(scenario.published.layout_to_restore().is_none());

    let earlier = stored(Ok(table_at(&scenario, 4)));
    assert_eq!(recover(&mut scenario, earlier), Recovery::Restore);
    assert_eq!(scenario.published.layout_to_restore().unwrap().version, 5);
}

#[test]
fn a_table_that_no_operator_knows_is_rebuilt_only_when_asked_for_by_its_id() {
    let mut scenario = Scenario::running();
    scenario.published = PublishedRing::default();
    scenario.ring.rebuild_annotation = Some("an-earlier-id".into());

    let why = why_it_stops(&mut scenario, nothing_stored());
    assert_eq!(why.reason, Reason::RingLost);
    let command = "kubectl -n shop annotate --overwrite ring cache ringway.dev/rebuild=id";
    assert!(why.message.ends_with(command), "{}", why.message);

    scenario.ring.rebuild_annotation = Some("id".into());
    assert_eq!(recover(&mut scenario, nothing_stored()), Recovery::Proceed);
    assert!(scenario.published.replaces_lost_table);
}

#[test]
fn an_old_copy_is_adopted_only_under_ring_lost_and_gets_a_version_after_the_last() {
    let mut scenario = Scenario::running();
    let old_table = table_at(&scenario, 3);
    scenario.published = PublishedRing::default();
    scenario.ring.status.version = Some(7);

    // Having been refused once does not count as being asked for.
    for _ in 0..2 {
        let why = why_it_stops(&mut scenario, stored(Ok(old_table.clone())));
        assert_eq!(why.reason, Reason::TableOutdated);
        assert!(why.message.contains("ringway restore"), "{}", why.message);
        scenario.report(&Outcome::Blocked(why), None, 0);
    }

    let lost = why_it_stops(&mut scenario, nothing_stored());
    scenario.report(&Outcome::Blocked(lost), None, 0);
    assert_eq!(
        recover(&mut scenario, stored(Ok(old_table))),
        Recovery::Proceed
    );
    assert_eq!(
        scenario.published.layout_to_restore().unwrap().version,
        7 + VERSION_MARGIN
    );
}

/// How `NAME-ring` came to hold a table.
#[derive(Clone, Copy, Debug)]
enum Origin {
    Operator,
    FirstRelease,
    Backup,
}

/// Has an operator that knows nothing find version 5 of a store's table.
fn adopt_store(status_version: Option<u64>, origin: Origin) -> Arc<Layout> {
    let mut scenario = Scenario::running();
    let mut layout = table_at(&scenario, 5);
    layout.handoffs = Some(Handoffs {
        changes: vec![Default::default(); layout.table.partitions()],
        ..Handoffs::default()
    });
    scenario.published = PublishedRing::default();
    match status_version {
        Some(version) => scenario.ring.status.version = Some(version),
        None => scenario.ring.status = Default::default(),
    }

    let mut found = stored(Ok(layout));
    let metadata = found.layout_map.as_mut().unwrap();
    metadata.uid = Some("first".into());
    match origin {
        Origin::FirstRelease => {}
        Origin::Operator => provenance::mark(metadata, 5, None),
        Origin::Backup => {
            provenance::mark(metadata, 5, None);
            metadata.uid = Some("second".into());
        }
    }
    assert_eq!(recover(&mut scenario, found), Recovery::Proceed);
    scenario.published.layout.unwrap()
}

#[test]
fn the_operators_own_config_map_is_trusted_and_so_is_the_first_releases_under_its_ring() {
    for (status_version, origin) in [
        (None, Origin::Operator),
        (Some(4), Origin::Operator),
        (Some(4), Origin::FirstRelease),
        (Some(5), Origin::FirstRelease),
    ] {
        let layout = adopt_store(status_version, origin);
        assert_eq!(layout.version, 5, "{status_version:?} {origin:?}");
        assert!(layout.partitions_at_risk().is_empty());
    }
}

#[test]
fn what_may_be_a_copy_is_fenced_and_put_at_risk_whatever_the_status_shows() {
    for (status_version, origin) in [
        (None, Origin::Backup),
        (Some(4), Origin::Backup),
        (Some(5), Origin::Backup),
        (None, Origin::FirstRelease),
    ] {
        let layout = adopt_store(status_version, origin);
        assert_eq!(
            layout.version,
            5 + VERSION_MARGIN,
            "{status_version:?} {origin:?}"
        );
        assert_eq!(layout.partitions_at_risk().len(), layout.table.partitions());
        assert_eq!(layout.last_change(0), layout.version);
        assert!(layout.droppable("stranger").is_empty());
    }
}

#[test]
fn a_backup_that_was_not_adopted_is_reported_until_one_is_or_for_a_day() {
    const DAY: i64 = 24 * 3_600_000;
    let overwritten = || {
        let mut scenario = Scenario::running();
        let backup = Layout {
            id: "another".into(),
            ..table_at(&scenario, 9)
        };
        assert_eq!(
            recover(&mut scenario, stored(Ok(backup))),
            Recovery::Restore
        );
        scenario.pass(0);
        scenario
    };
    let reason_at = |scenario: &mut Scenario, now| scenario.pass(now).status.reason(BackupAdopted);

    let mut scenario = overwritten();
    assert_eq!(
        reason_at(&mut scenario, DAY),
        Some(Reason::BackupNotAdopted)
    );
    assert_eq!(reason_at(&mut scenario, DAY + 1000), None);

    let mut scenario = overwritten();
    let restored = stored(Ok(table_at(&scenario, 10)));
    recover(&mut scenario, restored);
    assert_eq!(reason_at(&mut scenario, 0), None);
}

#[test]
fn a_table_in_a_newer_format_stops_the_ring() {
    let error = Error::Unreadable("cache-ring".into(), codec::Error::Newer(9));
    let why = why_it_stops(&mut Scenario::running(), stored(Err(error)));
    assert_eq!(why.reason, Reason::NewerFormat);
}

#[test]
fn an_unmarked_config_map_that_holds_no_table_is_a_name_conflict() {
    let mut scenario = Scenario::new();
    let mut foreign = stored(Err(Error::Empty("cache-ring".into())));
    foreign.layout_map = Some(ObjectMeta {
        name: Some("cache-ring".into()),
        ..ObjectMeta::default()
    });

    let result = recovery::decide(
        &identity(),
        &scenario.ring,
        &mut scenario.published,
        foreign,
    );

    assert_eq!(result.unwrap_err().name, "cache-ring");
}

#[test]
fn only_news_of_another_writer_makes_the_config_maps_be_read_again() {
    let published = PublishedRing {
        layout_map: ConfigMapState::just_written(ObjectMeta {
            resource_version: Some("2".into()),
            ..ObjectMeta::default()
        }),
        ..PublishedRing::default()
    };
    let watch_at = |version: &str| WatchedConfigMaps {
        versions: [("cache-ring".to_owned(), Some(version.to_owned()))].into(),
        has_changed: true,
    };
    let verified = ResourceVersions::new();
    let must_read =
        |watched| recovery::must_read(&identity(), &published, &watched, Some(&verified));

    let behind_our_write = WatchedConfigMaps {
        has_changed: false,
        ..watch_at("1")
    };
    assert!(!must_read(behind_our_write));
    assert!(!must_read(watch_at("2")));
    assert!(must_read(watch_at("3")));
}

#[test]
fn an_acceptance_of_one_restores_loss_does_not_cover_the_next_restore_of_that_backup() {
    let mut scenario = Scenario::store(3, 3, Write::Quorum);
    let backup = table_at(&scenario, 5);
    for _ in 0..2 {
        scenario.published = PublishedRing::default();
        scenario.ring.status = Default::default();
        recover(&mut scenario, stored(Ok(backup.clone())));

        let layout = scenario.layout();
        let annotation = scenario.ring.accept_loss_annotation.as_deref();
        assert!(layout.version > accept_loss::named_version(annotation, &layout.id));
        scenario.ring.accept_loss_annotation = Some(format!("{}-{}", layout.id, layout.version));
    }
}
