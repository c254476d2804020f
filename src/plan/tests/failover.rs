//! Primaries change little, and a failed member's primaries fall on many others.

use super::random_input::{each_seed, pick};
use super::support::{build, member, rows, settle, spec, zoned};
use crate::plan::Amount;
use crate::plan::report::measure;
use crate::ring::{Layout, MemberId};
use fastrand::Rng;
use std::collections::BTreeMap;

#[test]
fn primaries_change_little_and_failover_spreads() {
    each_seed(12, |rng| {
        let zones = pick(rng, &[1, 3, 4, 5, 8]);
        let pod = |rng: &mut Rng, index: usize| {
            let name = rng.u32(..);
            let zone = (index % zones).to_string();
            member(name, &[&zone], pick(rng, &[1.0, 2.0, 4.0]))
        };
        let mut members: Vec<_> = (0..rng.usize(24..80))
            .map(|index| pod(rng, index))
            .collect();
        let mut spec = spec(2048, 3, 1);
        spec.limits.per_partition = 1;
        spec.limits.total = Amount::percent(2);
        let mut layout = build(&members, &spec).layout;

        for _ in 0..5 {
            let index = rng.usize(..members.len());
            match rng.usize(..3) {
                0 => members.push(pod(rng, index)),
                1 => {
                    members.remove(index);
                }
                _ => members[index].member.weight *= 2.0,
            }
            let settled = settle(&layout, &members, &spec);
            let next = settled.plan.layout;

            let steps = settled.versions.windows(2);
            let changes: usize = steps.map(|pair| primary_changes(&pair[0], &pair[1])).sum();
            assert!(changes <= 2 * fewest_primary_changes(&layout, &next));
            assert_failover_spreads(&next, 3.0);
            layout = next;
        }
    });
}

#[test]
fn failover_spreads_with_two_replicas_when_a_ring_doubles() {
    for (zones, count) in [("abc", 12), ("a", 12), ("abc", 30)] {
        // The last paced steps have little freedom, and may end a partition or two over.
        for (max_moves, slack) in [(Amount::percent(100), 3.0), (Amount::percent(10), 5.0)] {
            let mut spec = spec(4096, 2, 1);
            spec.limits.per_partition = 1;
            spec.limits.total = max_moves;

            let members = zoned(&zones.repeat(2 * count / zones.len()));
            let on_half = build(&members[..count], &spec).layout;
            let doubled = settle(&on_half, &members, &spec).plan.layout;
            assert_failover_spreads(&doubled, slack);
        }
    }
}

#[test]
fn takeover_limits_rise_evenly_when_successors_are_too_few() {
    // Zone a has 800 of the 1,000 primaries, and only the members with the other 200 can take over.
    let members = [
        member(0, &["a"], 20.0),
        member(1, &["a"], 20.0),
        member(2, &["b"], 1.0),
        member(3, &["b"], 4.0),
        member(4, &["c"], 2.0),
        member(5, &["c"], 3.0),
    ];
    let spec = spec(1000, 3, 1);
    let layout = build(&members, &spec).layout;
    let quality = measure::quality(&layout, &spec).unwrap();
    assert!(quality.worst_rise < 2.0 * 1.11);
}

fn primary_changes(before: &Layout, after: &Layout) -> usize {
    let changed =
        |(old, new): &(&[MemberId], &[MemberId])| before.name_of(old[0]) != after.name_of(new[0]);
    before
        .table
        .rows()
        .zip(after.table.rows())
        .filter(changed)
        .count()
}

/// Each primary that a member gains takes at least one change.
fn fewest_primary_changes(before: &Layout, after: &Layout) -> usize {
    let old_counts = primary_counts(before);
    let gained = |(name, count): (&str, usize)| {
        count.saturating_sub(old_counts.get(name).copied().unwrap_or(0))
    };
    primary_counts(after).into_iter().map(gained).sum()
}

fn primary_counts(layout: &Layout) -> BTreeMap<&str, usize> {
    let mut counts = BTreeMap::new();
    for row in layout.table.rows() {
        *counts.entry(layout.name_of(row[0])).or_default() += 1;
    }
    counts
}

/// No survivor takes over more than twice its even share of a member's primaries, plus `slack`.
fn assert_failover_spreads(layout: &Layout, slack: f64) {
    let mut takeovers = BTreeMap::<_, usize>::new();
    for row in rows(layout) {
        *takeovers.entry((row[0], row[1])).or_default() += 1;
    }
    takeovers.retain(|_, count| *count > 3);

    let primaries = primary_counts(layout);
    for ((failed, successor), count) in takeovers {
        let of_successor = primaries.get(successor).copied().unwrap_or(0);
        let of_survivors = layout.table.partitions() - primaries[failed];
        let even = (primaries[failed] * of_successor) as f64 / of_survivors as f64;
        assert!(
            count as f64 <= 2.0 * even + slack,
            "{successor} takes over {count} from {failed}, and an even spread is {even}"
        );
    }
}
