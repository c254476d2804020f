//! What is particular to `HashRing` and `MultiRing`.

use super::support::{build, member, rows, settle, spec, zoned};
use crate::plan::target::multi_ring::{order, strides};
use crate::plan::{Finding, Spec, Strategy};
use std::collections::BTreeSet;

const HASH_RING: Strategy = Strategy::HashRing {
    tokens_per_weight: 1000,
};
const MULTI_RING: Strategy = Strategy::MultiRing { rings: 16 };

fn spec_with(strategy: Strategy, partitions: usize, replicas: usize) -> Spec {
    Spec {
        strategy,
        ..spec(partitions, replicas, 1)
    }
}

/// How far `count` is from `expected`, as a fraction of it.
fn deviation(count: u32, expected: f64) -> f64 {
    (f64::from(count) / expected - 1.0).abs()
}

#[test]
fn a_stride_takes_the_next_free_member_on_landing_on_a_placed_one() {
    assert_eq!(order(4, 1), [0, 1, 2, 3]);
    assert_eq!(order(4, 2), [0, 2, 1, 3]);
    assert_eq!(order(4, 3), [0, 3, 2, 1]);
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
    let layout = build(&zoned(&"a".repeat(13)), &spec_with(MULTI_RING, 4096, 3)).layout;
    let rows = rows(&layout);
    for member in &layout.members {
        let name = member.name.as_str();

        let as_primary = rows.iter().filter(|row| row[0] == name);
        let successors: BTreeSet<_> = as_primary.map(|row| row[1]).collect();
        assert!(successors.len() >= 6);

        let as_replica = rows.iter().filter(|row| row.contains(&name));
        let in_its_rows: BTreeSet<_> = as_replica.flatten().collect();
        assert!(in_its_rows.len() > 10);
    }
}

#[test]
fn every_strategy_reports_a_member_that_is_over_one_percent_off_its_share() {
    let mut quiet_plans = 0;
    for strategy in [Strategy::Partition, HASH_RING, MULTI_RING] {
        for zones in ["abccabbca", "abcabcabc", "aaaaaaa", "aabbbcccc", "abc"] {
            for partitions in [16, 4096] {
                let report = build(&zoned(zones), &spec_with(strategy, partitions, 3)).report;
                let members = report.members.iter();
                let errors = members.map(|member| deviation(member.replicas, member.due));
                let worst = errors.fold(0.0, f64::max);

                let reported = report.findings.iter().find_map(|finding| match finding {
                    Finding::TooCoarse { percent, .. } => Some(percent / 100.0),
                    Finding::Uneven { holds, share, .. } => Some(deviation(*holds, *share)),
                    _ => None,
                });
                let case = format!("{strategy:?}, {zones}, {partitions}: {worst}, {reported:?}");
                assert!(worst <= reported.unwrap_or(0.01) + 1e-9, "{case}");
                assert!(reported.is_none_or(|error| error > 0.01), "{case}");
                quiet_plans += usize::from(reported.is_none());
            }
        }
    }
    assert!((1..30).contains(&quiet_plans));
}

#[test]
fn hash_ring_is_near_even_and_a_join_moves_primaries_only_to_the_newcomer() {
    const EVEN_PRIMARIES: f64 = 655.36;
    const EVEN_REPLICAS: f64 = 1966.08;
    let spec = spec_with(HASH_RING, 65_536, 3);

    let before = build(&zoned(&"a".repeat(100)), &spec);
    for member in &before.report.members {
        assert!(deviation(member.replicas, EVEN_REPLICAS) < 0.15);
        assert!(deviation(member.primaries, EVEN_PRIMARIES) < 0.15);
    }

    let short_names: Vec<_> = (0..100)
        .map(|index| member(format!("p{index}"), &["a"], 1.0))
        .collect();
    for member in build(&short_names, &spec).report.members {
        assert!(deviation(member.replicas, EVEN_REPLICAS) < 0.15);
    }

    let after = settle(&before.layout, &zoned(&"a".repeat(101)), &spec).plan;
    let new_primaries: BTreeSet<_> = rows(&before.layout)
        .iter()
        .zip(rows(&after.layout))
        .filter(|(old, new)| old[0] != new[0])
        .map(|(_, new)| new[0])
        .collect();
    assert_eq!(new_primaries, BTreeSet::from(["pod-100"]));
}

#[test]
fn both_depend_only_on_the_members_follow_weights_and_keep_their_tables_between_releases() {
    let pod = |index: usize| {
        let zone = ["a", "b"][index % 2];
        member(format!("pod-{index}"), &[zone], 1.0 + (index % 3) as f64)
    };
    let members: Vec<_> = (0..7).map(pod).collect();
    let unrelated = build(&zoned("abcd"), &spec(128, 2, 1)).layout;

    for (strategy, fixture) in [(HASH_RING, "hash-ring"), (MULTI_RING, "multi-ring")] {
        let small = spec_with(strategy, 128, 3);
        let fresh = build(&members, &small).layout;
        let converted = settle(&unrelated, &members, &small).plan.layout;
        assert_eq!(rows(&converted), rows(&fresh));

        let table: String = rows(&fresh)
            .iter()
            .map(|row| row.join(" ") + "\n")
            .collect();
        let path = format!(
            "{}/tests/fixtures/{fixture}.txt",
            env!("CARGO_MANIFEST_DIR")
        );
        assert_eq!(table, std::fs::read_to_string(path).unwrap());

        let large = build(&members, &spec_with(strategy, 16_384, 1));
        for member in large.report.members {
            assert!(deviation(member.replicas, member.due) < 0.1);
        }
    }
}
