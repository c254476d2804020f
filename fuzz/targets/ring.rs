//! Whatever the decoder accepts can be shown, routed on, planned from, and stored again unchanged.
#![no_main]

#[allow(unused)]
#[path = "../../src"]
mod source {
    pub mod plan;
    pub mod ring;
}

use ring::{Endpoints, Ring, codec, view};
use source::{plan, ring};

/// A header as plain JSON, a zero byte, and a body, sealed here so that the fuzzer need not find checksums.
fn sealed(input: &[u8]) -> Option<Vec<u8>> {
    let (header, body) = input.split_at(input.iter().position(|&byte| byte == 0)?);
    Some(codec::encode_block(
        b'T',
        &serde_json::from_slice::<serde_json::Value>(header).ok()?,
        &body[1..],
    ))
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = Ring::from_bytes(input);
    let Some(Ok(layout)) =
        sealed(input).map(|bytes| codec::decode_layout(&bytes).map(|(layout, _)| layout))
    else {
        return;
    };
    if layout.table.partitions() > 256 {
        return;
    }
    let ring = Ring::new(
        layout.clone(),
        Endpoints {
            id: layout.id.clone(),
            ..Endpoints::default()
        },
    );
    assert_eq!(
        Ring::from_bytes(&ring.to_bytes()).ok().as_ref(),
        Some(&ring)
    );
    let _ = (
        view::summary(&ring),
        view::lookup(&ring, input),
        view::gains(&ring, "a"),
        layout.droppable("a"),
    );

    let total = plan::Amount::percent(25);
    let handoff = plan::HandoffSpec {
        after: Some(1),
        write: ring::routing::Write::Quorum,
        progress: Default::default(),
    };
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
            total,
            per_member: None,
            paused: false,
        },
        rolling: false,
        handoff: input.len().is_multiple_of(2).then_some(handoff),
    };
    let candidates: Vec<_> = layout
        .members
        .iter()
        .skip(1)
        .cloned()
        .map(plan::Candidate::up)
        .collect();
    let next = plan::plan(&layout, &candidates, &spec, 0)
        .expect("a ring that opens can be planned from")
        .layout;
    assert!(next.version >= 1 << 53 || codec::decode_layout(&codec::encode_layout(&next)).is_ok());
});
