//! Seeded random members, specs and changes.

use super::support::{member, spec, unpaced};
use crate::plan::{Amount, Candidate, Limits, Spec};
use fastrand::Rng;
use std::panic::{RefUnwindSafe, catch_unwind};

/// Runs a test with each of `count` seeds. `RINGWAY_SEEDS=100` runs a hundred times as many.
pub fn each_seed(count: u64, test: impl Fn(&mut Rng) + RefUnwindSafe) {
    let scale = std::env::var("RINGWAY_SEEDS").map_or(1, |scale| scale.parse().unwrap());
    let fails = |&seed: &u64| catch_unwind(|| test(&mut Rng::with_seed(seed))).is_err();
    let failed: Vec<u64> = (0..count * scale).filter(fails).take(5).collect();
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
}

pub fn pick<T: Copy>(rng: &mut Rng, options: &[T]) -> T {
    options[rng.usize(..options.len())]
}

pub fn random_member(rng: &mut Rng, tiers: usize) -> Candidate {
    let domain: Vec<&str> = (0..tiers)
        .map(|_| pick(rng, &["a", "a", "b", "b", "c", "d"]))
        .collect();
    let name = format!("pod-{}", rng.u32(..));
    let weight = pick(rng, &[0.5, 1.0, 1.0, 1.0, 2.0, 3.7, 20.0]);
    member(name, &domain, weight)
}

/// Members and a spec that are small enough for the oracle.
pub fn random_ring(rng: &mut Rng) -> (Vec<Candidate>, Spec) {
    let tiers = rng.usize(0..=3);
    let member_count = rng.usize(1..=8);
    let members = (0..member_count)
        .map(|_| random_member(rng, tiers))
        .collect();
    let partitions = rng.usize(1..=24);
    let replicas = rng.usize(1..=4);
    (members, spec(partitions, replicas, tiers))
}

/// Changes one member, or the number of replicas. The first member always stays, with some weight.
pub fn random_change(rng: &mut Rng, members: &mut Vec<Candidate>, spec: &mut Spec) {
    let other = random_member(rng, spec.topology.len());
    let index = rng.usize(..members.len());
    match rng.usize(..7) {
        0 | 1 if members.len() < 9 => members.push(other),
        2 if index > 0 => {
            members.remove(index);
        }
        3 => members[index].member.domain = other.member.domain,
        4 => spec.replicas = rng.usize(1..=4),
        5 if index > 0 => members[index].member.weight = 0.0,
        _ => members[index].member.weight = other.member.weight,
    }
}

pub fn random_limits(rng: &mut Rng) -> Limits {
    let totals = [
        Amount::Count(1),
        Amount::Count(5),
        Amount::percent(25),
        Amount::percent(100),
    ];
    Limits {
        total: pick(rng, &totals),
        per_member: pick(rng, &[None, Some(Amount::Count(1)), Some(Amount::Count(3))]),
        per_partition: rng.u8(1..=2),
        ..unpaced()
    }
}
