//! Times a first plan, a change, the same with `load`, and a lookup, for 1,000 members in 10 zones,
//! with 65,536 partitions of 3 replicas.

// The planner is not part of the library's interface, so it is compiled in here.
#[allow(unused)]
#[path = "../src"]
mod source {
    pub mod plan;
    pub mod ring;
}

use criterion::{Criterion, criterion_group, criterion_main};
use plan::target::{circle, hash_ring};
use plan::{Amount, Candidate, Limits, LoadSpec, Spec, Strategy, Traffic};
use ring::hash::{key_hash, partition_of};
use ring::routing::{Read, Write};
use ring::{Layout, Member};
use source::{plan, ring};
use std::hint::black_box;
use std::sync::Arc;

const PARTITIONS: usize = 65_536;
const ZONES: usize = 10;

/// Members that take the zones in turn, each on a node of its own. Every zone has every weight.
fn members(count: usize, weights: &[f64]) -> Vec<Member> {
    let member = |index: usize| Member {
        name: format!("cache-{index}"),
        weight: weights[index / ZONES % weights.len()],
        domain: vec![format!("zone-{}", index % ZONES), format!("node-{index}")],
        owner: None,
    };
    (0..count).map(member).collect()
}

/// A million keys under Zipf's law with YCSB's exponent, and one write for 19 reads.
fn skewed_load() -> LoadSpec {
    let mut traffic = Traffic::none(PARTITIONS);
    for rank in 1..=1_000_000_u32 {
        let partition = partition_of(key_hash(&rank.to_le_bytes()), PARTITIONS);
        let requests = 1e7 * f64::from(rank).powf(-0.99);
        traffic.reads[partition] += requests * 0.95;
        traffic.writes[partition] += requests * 0.05;
    }
    LoadSpec {
        tolerance: 0.05,
        max_replicas: Some(8),
        read: Read::Primary,
        write: Write::Primary,
        traffic: Some(Arc::new(traffic)),
    }
}

fn step(previous: &Layout, members: &[Member]) -> Layout {
    step_with(None, previous, members)
}

fn step_with(load: Option<&LoadSpec>, previous: &Layout, members: &[Member]) -> Layout {
    let spec = Spec {
        replicas: 3,
        partitions: PARTITIONS,
        max_partitions: None,
        strategy: Strategy::Partition,
        topology: vec!["zone".to_owned(), "node".to_owned()],
        max_overload: None,
        limits: Limits {
            interval: 1,
            per_partition: 1,
            total: Amount::percent(100),
            per_member: None,
            paused: false,
            counted: plan::Counted::Everything,
        },
        rolling: false,
        handoff: None,
        load: load.cloned(),
    };
    let candidates: Vec<Candidate> = members.iter().cloned().map(Candidate::up).collect();
    let now = previous.history.last().map_or(0, |step| step.at + 1);
    plan::plan(previous, &candidates, &spec, now)
        .expect("these members can be planned")
        .layout
}

fn planning(criterion: &mut Criterion) {
    let members = members(1020, &[1.0, 2.0, 4.0, 8.0]);
    let built = step(&Layout::default(), &members[..1000]);
    criterion.bench_function("build", |bench| {
        bench.iter(|| step(&Layout::default(), &members[..1000]))
    });
    criterion.bench_function("change/add 20", |bench| {
        bench.iter(|| step(&built, &members))
    });
    criterion.bench_function("change/lose 20", |bench| {
        bench.iter(|| step(&built, &members[20..1000]))
    });
    criterion.bench_function("change/none", |bench| {
        bench.iter(|| step(&built, &members[..1000]))
    });
}

fn planning_with_load(criterion: &mut Criterion) {
    let members = members(1020, &[1.0, 2.0, 4.0, 8.0]);
    let load = skewed_load();
    let step = |previous: &Layout, members: &[Member]| step_with(Some(&load), previous, members);

    let exact = step_with(None, &Layout::default(), &members[..1000]);
    let mut levelled = exact.clone();
    loop {
        let next = step(&levelled, &members[..1000]);
        if next.version == levelled.version {
            break;
        }
        levelled = next;
    }

    let cases = [
        ("load/build", &Layout::default(), &members[..1000]),
        ("load/first counts", &exact, &members[..1000]),
        ("load/add 20", &levelled, &members[..]),
        ("load/lose 20", &levelled, &members[20..1000]),
        ("load/none", &levelled, &members[..1000]),
    ];
    for (name, previous, members) in cases {
        criterion.bench_function(name, |bench| bench.iter(|| step(previous, members)));
    }
}

/// Both lookups include hashing the key. Each key is new, so neither the table nor the tokens stay
/// in the nearest cache.
fn lookup(criterion: &mut Criterion) {
    let members = members(1000, &[1.0]);
    let table = step(&Layout::default(), &members).table;
    let circles = [hash_ring::circle(&members, 1000)];

    let mut key = 0_u64;
    let mut next_hash = || {
        key += 1;
        key_hash(black_box(&key.to_le_bytes()))
    };
    criterion.bench_function("lookup/table", |bench| {
        bench.iter(|| table.row(partition_of(next_hash(), PARTITIONS))[0])
    });
    criterion.bench_function("lookup/tokens", |bench| {
        bench.iter(|| circle::owner(&circles, next_hash()))
    });
}

criterion_group!(benches, planning, planning_with_load, lookup);
criterion_main!(benches);
