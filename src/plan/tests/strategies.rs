//! What is particular to `HashRing` and `MultiRing`.

use super::*;
use crate::plan::strategy::multi_ring::{order, strides};
use std::collections::BTreeSet;

const HASH_RING: Strategy = Strategy::HashRing {
    tokens_per_weight: 1000,
};
const MULTI_RING: Strategy = Strategy::MultiRing { rings: 16 };

#[test]
fn a_stride_takes_the_next_free_member_on_landing_on_a_placed_one() {
    let spelt = |stride| {
        order(4, stride)
            .into_iter()
            .map(|at| &"ABCD"[at..=at])
            .collect::<String>()
    };
    assert_eq!([spelt(1), spelt(2), spelt(3)], ["ABCD", "ACBD", "ADCB"]);
}

#[test]
fn strides_are_coprime_and_above_the_replica_count_where_they_can_be() {
    assert_eq!(strides(100, 6, 3), [1, 7, 9, 11, 13, 17]);
    assert_eq!(strides(13, 6, 3), [1, 4, 5, 7, 9, 11]);
    assert_eq!(strides(4, 5, 3), [1, 3, 2, 1, 3]);
    assert_eq!(strides(1, 2, 3), [1, 1]);
}

#[test]
fn multi_ring_spreads_failover_over_many() {
    let layout = build(
        &zoned(&"a".repeat(13)),
        &Spec {
            strategy: MULTI_RING,
            ..spec(4096, 3, 1)
        },
    )
    .layout;
    let rows = rows(&layout);
    for name in layout.members.iter().map(|member| member.name.as_str()) {
        assert!(
            rows.iter()
                .filter(|row| row[0] == name)
                .map(|row| row[1])
                .collect::<BTreeSet<_>>()
                .len()
                >= 6
        );
        assert!(
            rows.iter()
                .filter(|row| row.contains(&name))
                .flatten()
                .collect::<BTreeSet<_>>()
                .len()
                > 10
        );
    }
}

#[test]
fn hash_ring_is_near_even_and_a_join_moves_primaries_only_to_the_newcomer() {
    let spec = Spec {
        strategy: HASH_RING,
        ..spec(65_536, 3, 1)
    };
    let before = build(&zoned(&"a".repeat(100)), &spec);
    for member in &before.report.members {
        assert!(
            (f64::from(member.replicas) / 1966.08 - 1.0).abs() < 0.15
                && (f64::from(member.primaries) / 655.36 - 1.0).abs() < 0.15
        );
    }
    let short: Vec<_> = (0..100)
        .map(|at| member(format!("p{at}"), &["a"], 1.0))
        .collect();
    assert!(
        build(&short, &spec)
            .report
            .members
            .iter()
            .all(|member| (f64::from(member.replicas) / 1966.08 - 1.0).abs() < 0.15)
    );
    let after = settle(&before.layout, &zoned(&"a".repeat(101)), &spec)
        .0
        .layout;
    let changed: BTreeSet<_> = rows(&before.layout)
        .iter()
        .zip(rows(&after))
        .filter(|(old, new)| old[0] != new[0])
        .map(|(_, new)| new[0])
        .collect();
    assert_eq!(changed, BTreeSet::from(["pod-100"]));
}

#[test]
fn both_depend_only_on_the_members_follow_weights_and_keep_their_tables_between_releases() {
    let members: Vec<_> = (0..7)
        .map(|at| {
            member(
                format!("pod-{at}"),
                &[["a", "b"][at % 2]],
                1.0 + (at % 3) as f64,
            )
        })
        .collect();
    for (strategy, golden) in [(HASH_RING, "hash-ring"), (MULTI_RING, "multi-ring")] {
        let small = Spec {
            strategy,
            ..spec(128, 3, 1)
        };
        let fresh = build(&members, &small).layout;
        let walked = settle(
            &build(&zoned("abcd"), &spec(128, 2, 1)).layout,
            &members,
            &small,
        )
        .0
        .layout;
        assert_eq!(rows(&walked), rows(&fresh));
        let table: String = rows(&fresh)
            .iter()
            .map(|row| row.join(" ") + "\n")
            .collect();
        let path = format!("{}/tests/fixtures/{golden}.txt", env!("CARGO_MANIFEST_DIR"));
        assert_eq!(table, std::fs::read_to_string(path).unwrap());

        for member in build(
            &members,
            &Spec {
                strategy,
                ..spec(16_384, 1, 1)
            },
        )
        .report
        .members
        {
            assert!((f64::from(member.replicas) / member.due - 1.0).abs() < 0.1);
        }
    }
}
