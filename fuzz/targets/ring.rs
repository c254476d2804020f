//! Whatever the decoder accepts can be shown, routed on, planned from, and stored again unchanged.
#![no_main]

#[allow(unused)]
#[path = "../../src"]
mod source {
    pub mod plan;
    pub mod ring;
}

use ring::routing::{Read, Write};
use ring::{Endpoints, Layout, Ring, codec, view};
use source::{plan, ring};

/// Larger tables would slow the fuzzer down, and reach no other code.
const MAX_PARTITIONS: usize = 256;
/// The decoder refuses this version and all after it.
const VERSION_LIMIT: u64 = 1 << 53;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = Ring::from_bytes(input);

    if let Some(layout) = decode_unframed(input)
        && layout.table.partitions() <= MAX_PARTITIONS
    {
        check_storing_and_showing(&layout, input);
        let handoff = input.len().is_multiple_of(2).then(handoff_spec);
        check_planning(&layout, handoff);
    }
});

/// Takes the input as a header in plain JSON, a zero byte, and a body. The block is framed here, so
/// that the fuzzer need not find checksums.
fn decode_unframed(input: &[u8]) -> Option<Layout> {
    let separator = input.iter().position(|&byte| byte == 0)?;
    let header: serde_json::Value = serde_json::from_slice(&input[..separator]).ok()?;
    let block = codec::encode_block(b'T', 1, &header, &input[separator + 1..]);
    let (layout, _) = codec::decode_layout(&block).ok()?;
    Some(layout)
}

fn check_storing_and_showing(layout: &Layout, key: &[u8]) {
    let endpoints = Endpoints {
        id: layout.id.clone(),
        ..Endpoints::default()
    };
    let ring = Ring::new(layout.clone(), endpoints);
    let reread = Ring::from_bytes(&ring.to_bytes()).ok();
    assert_eq!(reread.as_ref(), Some(&ring));

    // These must not panic.
    view::summary(&ring);
    view::lookup(&ring, key);
    view::gains(&ring, "a");
    layout.droppable("a");
}

/// The first partitions are the hottest.
fn load_spec(layout: &Layout, max_replicas: Option<usize>) -> plan::LoadSpec {
    let mut traffic = plan::Traffic::none(layout.table.partitions());
    for (reads, rank) in traffic.reads.iter_mut().zip(1..) {
        *reads = 1e6 / f64::from(rank);
    }
    plan::LoadSpec {
        tolerance: 0.05,
        max_replicas,
        read: Read::Primary,
        write: Write::All,
        traffic: Some(traffic.into()),
    }
}

/// Plans a step in which the first member has gone.
fn check_planning(layout: &Layout, handoff: Option<plan::HandoffSpec>) {
    let load = layout.load.as_ref().map(|stored| {
        let max_replicas = stored.max_replicas.filter(|_| handoff.is_none());
        load_spec(layout, max_replicas)
    });
    let spec = plan::Spec {
        replicas: layout.replicas,
        partitions: layout.table.partitions(),
        max_partitions: None,
        strategy: plan::Strategy::Partition,
        topology: layout.topology.iter().take(8).cloned().collect(),
        max_overload: None,
        limits: plan::Limits {
            interval: 1000,
            per_partition: 1,
            total: plan::Amount::percent(25),
            per_member: None,
            paused: false,
            counted: plan::Counted::Everything,
        },
        rolling: false,
        handoff,
        load,
    };
    let remaining = layout.members.iter().skip(1).cloned();
    let candidates: Vec<_> = remaining.map(plan::Candidate::up).collect();

    let plan = plan::plan(layout, &candidates, &spec, 0);
    let next = plan.expect("a ring that opens can be planned from").layout;
    let stored = codec::encode_layout(&next);
    assert!(next.version >= VERSION_LIMIT || codec::decode_layout(&stored).is_ok());
}

fn handoff_spec() -> plan::HandoffSpec {
    plan::HandoffSpec::new(Some(1), Write::Quorum)
}
