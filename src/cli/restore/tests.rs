//! Which id, version and losses a restored table gets.

use super::decision::{LiveRing, RingFields, decide};
use super::diff::{RowChange, row_changes};
use crate::cluster::provenance::Provenance;
use crate::ring::catch_up::{Behind, CatchUpStart, Need};
use crate::ring::handoff::{FailingNewcomer, Handoff, Handoffs, Loss};
use crate::ring::layout::Step;
use crate::ring::routing::Write;
use crate::ring::write_modes::{EarlierWrite, WriteModes};
use crate::ring::{Layout, Member, MemberId, Table, VERSION_MARGIN, codec};
use std::collections::BTreeSet;

/// Each word of `rows` is a partition, and each letter of it a member.
fn cache(id: &str, version: u64, rows: &str) -> Layout {
    let names: BTreeSet<char> = rows.chars().filter(|&name| name != ' ').collect();
    let member = |name: &char| Member {
        name: name.to_string(),
        ..Member::default()
    };
    let mut layout = Layout {
        version,
        replicas: 3,
        members: names.iter().map(member).collect(),
        due: vec![0.0; names.len()],
        table: Table::new(rows.split(' ').count(), 3),
        ..Layout::empty("cache", id)
    };
    for (partition, row) in rows.split(' ').enumerate() {
        let id_of = |name: char| layout.index_of(&name.to_string()).unwrap() as MemberId;
        let row: Vec<MemberId> = row.chars().map(id_of).collect();
        layout.table.set_row(partition, &row);
    }
    layout
}

fn store(id: &str, version: u64, rows: &str, at_risk: &[u32]) -> Layout {
    let mut layout = cache(id, version, rows);
    layout.handoffs = Some(Handoffs {
        open: Vec::new(),
        changes: vec![Default::default(); layout.table.partitions()],
        losses: vec![Loss {
            version,
            partitions: at_risk.to_vec(),
            cause: Default::default(),
        }],
        ..Handoffs::default()
    });
    layout
}

/// Of partition 0, from the first member to the second.
fn handoff_to(row: Vec<MemberId>) -> Handoff {
    Handoff {
        partition: 0,
        began_in_version: 3,
        began_at: 0,
        to: row,
        newcomers: vec![1],
        incarnation: 0,
        sources: vec![0],
        may_lack_writes: false,
        copy: None,
        write: None,
    }
}

/// A Ring with this status, whose table is lost.
fn lost(id: &str, version: u64) -> LiveRing {
    LiveRing {
        resource: Some(RingFields {
            has_handoff: false,
            status_id: Some(id.to_owned()),
            status_version: Some(version),
            accept_loss_annotation: None,
        }),
        ..LiveRing::default()
    }
}

fn running(table: Layout) -> LiveRing {
    let mut live = lost(&table.id, table.version);
    live.stored = Some(table);
    live
}

fn at_risk(backup: &Layout, live: &LiveRing) -> Vec<u32> {
    let restored = decide(backup, live);
    codec::decode_layout(&codec::encode_layout(&restored)).unwrap();
    restored.partitions_at_risk().into_iter().collect()
}

#[test]
fn the_backups_rows_get_the_live_id_and_the_next_version() {
    let mut backup = cache("old", 9, "ab ba");
    backup.history.push(Step::default());
    let restored = decide(&backup, &running(cache("new", 2, "bc cb")));
    assert_eq!(restored, cache("new", 10, "ab ba"));

    let restored = decide(&backup, &running(cache("old", 20, "bc cb")));
    assert_eq!(restored.version, 21);
}

#[test]
fn the_id_is_the_statuss_else_the_tables_else_the_endpoints_else_the_backups() {
    let backup = cache("backup", 1, "a");
    let mut live = lost("status", 1);
    live.stored = Some(cache("table", 1, "a"));
    live.endpoints_id = Some("endpoints".to_owned());

    assert_eq!(decide(&backup, &live).id, "status");
    live.resource = None;
    assert_eq!(decide(&backup, &live).id, "table");
    live.stored = None;
    assert_eq!(decide(&backup, &live).id, "endpoints");
    live.endpoints_id = None;
    assert_eq!(decide(&backup, &live).id, "backup");
}

#[test]
fn versions_are_skipped_unless_the_stored_table_is_the_latest() {
    let backup = cache("x", 3, "a");
    let version_over = |stored| {
        decide(
            &backup,
            &LiveRing {
                stored,
                ..lost("x", 7)
            },
        )
        .version
    };

    assert_eq!(version_over(None), 7 + VERSION_MARGIN);
    assert_eq!(version_over(Some(cache("x", 6, "a"))), 7 + VERSION_MARGIN);
    assert_eq!(version_over(Some(cache("y", 8, "a"))), 8 + VERSION_MARGIN);
    assert_eq!(version_over(Some(cache("x", 8, "a"))), 9);
}

#[test]
fn a_store_drops_its_hand_offs_and_fences_every_older_request() {
    let mut backup = store("x", 3, "a b", &[]);
    backup.handoffs.as_mut().unwrap().open = vec![handoff_to(vec![1])];
    let restored = decide(&backup, &running(store("x", 5, "a b", &[])));

    assert!(restored.open_handoffs().is_empty());
    assert!(restored.admits("a", 0, 5).is_err());
    assert!(restored.admits("a", 0, 6).is_ok());
    assert!(!restored.keeps_writes_from(0, 5));
    assert_eq!(restored.handoffs.unwrap().losses, []);
}

#[test]
fn rows_that_differ_and_earlier_losses_are_at_risk_and_are_not_dropped() {
    let backup = store("x", 3, "ab ab ab ab ab", &[0]);
    let live = running(store("x", 5, "ab ab ac ba ab", &[1]));
    assert_eq!(at_risk(&backup, &live), [0, 1, 2, 3]);
    assert_eq!(decide(&backup, &live).droppable("c"), [4]);
}

#[test]
fn everything_is_at_risk_if_the_backup_cannot_be_compared() {
    let backup = store("x", 3, "a b", &[]);
    let another_ring = running(store("y", 1, "a b", &[]));
    assert_eq!(at_risk(&backup, &another_ring), [0, 1]);
    assert_eq!(at_risk(&backup, &lost("x", 4)), [0, 1]);

    let mut put_back_by_hand = lost("x", 4);
    put_back_by_hand.stored = Some(backup.clone());
    assert_eq!(at_risk(&backup, &put_back_by_hand), [0, 1]);
}

#[test]
fn with_no_live_table_even_a_backup_with_the_statuss_version_may_be_old() {
    let backup = store("x", 3, "a b", &[]);
    assert_eq!(at_risk(&backup, &lost("x", 3)), [0, 1]);
    assert_eq!(at_risk(&backup, &LiveRing::default()), [0, 1]);
}

#[test]
fn a_stored_table_that_may_be_a_copy_is_not_the_live_one() {
    let backup = store("x", 3, "a b", &[]);
    let mut live = running(backup.clone());
    live.provenance = Provenance::Copy;
    assert_eq!(at_risk(&backup, &live), [0, 1]);
    assert_eq!(decide(&backup, &live).version, 3 + VERSION_MARGIN);

    live.resource = None;
    live.provenance = Provenance::Unmarked;
    assert_eq!(at_risk(&backup, &live), [0, 1]);
    live.provenance = Provenance::Original;
    assert!(at_risk(&backup, &live).is_empty());
}

/// A store with `write: Quorum`, but for the partitions that still have `Primary`.
fn changing_to_quorum(version: u64, not_yet: &[u32]) -> Layout {
    let mut layout = store("x", version, "ab ab ab", &[]);
    layout.handoffs.as_mut().unwrap().writes = Some(WriteModes {
        wanted: Write::Quorum,
        earlier: vec![EarlierWrite {
            write: Write::Primary,
            partitions: not_yet.to_vec(),
        }],
        changed_in: Some(2),
    });
    layout
}

#[test]
fn a_partition_with_another_write_is_at_risk() {
    let live = running(changing_to_quorum(5, &[1, 2]));
    assert_eq!(at_risk(&changing_to_quorum(3, &[0, 1]), &live), [0, 2]);

    let of_the_first_release = store("x", 3, "ab ab ab", &[]);
    assert_eq!(at_risk(&of_the_first_release, &live), [1, 2]);
}

#[test]
fn who_is_behind_is_kept_and_what_was_under_way_is_dropped() {
    let mut backup = changing_to_quorum(3, &[0]);
    let saved = backup.handoffs.as_mut().unwrap();
    saved.key_sources = vec![7];
    saved.behind = vec![Behind {
        partition: 0,
        member: 1,
        need: Need::Refill,
    }];
    saved.catch_ups = vec![handoff_to(vec![0, 1])];
    let start = CatchUpStart {
        returned_at: Some(9),
        refill: None,
        unconfirmed: Some(3),
    };
    saved.catch_up_starts.insert("b".into(), start);
    let failing = FailingNewcomer {
        attempts: 1,
        retry_at: 0,
        incarnation: 0,
    };
    saved.failing.insert("b".into(), failing);
    let saved = saved.clone();

    let restored = decide(&backup, &running(changing_to_quorum(5, &[0])));
    let restored = restored.handoffs.unwrap();
    assert_eq!(restored.writes, saved.writes);
    assert_eq!(restored.key_sources, saved.key_sources);
    assert_eq!(restored.behind, saved.behind);
    assert_eq!(restored.catch_up_starts["b"].returned_at, Some(9));
    assert_eq!(restored.catch_up_starts["b"].unconfirmed, Some(6));
    assert!(restored.catch_ups.is_empty() && restored.failing.is_empty());
}

#[test]
fn hand_offs_in_the_live_table_or_the_spec_make_a_store() {
    let backup = cache("x", 3, "a b");
    assert_eq!(at_risk(&backup, &running(store("x", 4, "a a", &[]))), [1]);

    let mut live = running(cache("x", 4, "a a"));
    assert!(decide(&backup, &live).handoffs.is_none());
    live.resource.as_mut().unwrap().has_handoff = true;
    assert_eq!(at_risk(&backup, &live), [1]);
}

#[test]
fn tables_with_other_partition_counts_are_compared_by_their_keys() {
    let backup = store("x", 3, "a b c", &[]);
    let split = running(store("x", 4, "a a b a c c", &[5]));
    assert_eq!(at_risk(&backup, &split), [1, 2]);

    let merged = running(store("x", 4, "a", &[]));
    assert_eq!(at_risk(&backup, &merged), [1, 2]);
    let unrelated = running(store("x", 4, "a c", &[]));
    assert_eq!(at_risk(&backup, &unrelated), [1]);
}

#[test]
fn rows_are_compared_by_their_members_names() {
    let old = cache("x", 1, "bcd bcd bcd bef bc");
    let new = cache("x", 2, "bdc cbd bca bcd bcd");
    let expected = [
        RowChange::None,
        RowChange::OnlyPrimary,
        RowChange::Members,
        RowChange::Members,
        RowChange::Members,
    ];
    assert_eq!(row_changes(&old, &new), expected);
}
