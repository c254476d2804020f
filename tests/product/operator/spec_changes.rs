//! Edits of a live Ring, good and bad.

use crate::support::cluster::history::History;
use crate::support::cluster::ring::condition;
use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::{fast_ring, merged};
use crate::support::net::load::{Load, LoadShape};
use crate::support::stored_table::assert_paced;
use crate::support::wait::eventually;
use serde_json::json;

#[tokio::test(flavor = "multi_thread")]
async fn a_live_ring_changes_strategy_doubles_and_halves_within_its_limits() {
    let (namespace, _kubelet, _operator) = three_zones(2, json!({})).await;
    let sidecar = namespace.sidecar().await;
    let history = History::record(&namespace).await;
    let start_load = |method| {
        Load::start(
            sidecar.address,
            LoadShape {
                method,
                callers: 2,
                gap: 0.005,
            },
        )
    };
    let reads = start_load("GET").await;
    let writes = start_load("POST").await;

    for (edit, partitions) in [
        (json!({"strategy": "HashRing"}), 256),
        (json!({"partitions": 512}), 512),
        (json!({"strategy": "MultiRing"}), 512),
        (json!({"strategy": "Partition"}), 512),
    ] {
        namespace.edit_spec(edit).await;
        namespace.wait_for_field("partitions", partitions).await;
        namespace.wait_until_balanced(6).await;
    }

    // The pause keeps the merge open until the test has seen it.
    namespace
        .edit_spec(json!({"partitions": 256, "rebalance": {"paused": true}}))
        .await;
    let message = namespace.wait_for_condition("Balanced", "Merging").await;
    assert!(message.contains("merging into 256"), "{message}");
    namespace
        .edit_spec(json!({"rebalance": {"paused": false}}))
        .await;
    namespace.wait_for_field("partitions", 256).await;
    namespace.wait_until_balanced(6).await;

    let steps = assert_paced(&history.tables().await, 1000, |partitions| {
        partitions * 3 / 4
    });
    assert!(steps >= 6, "{steps} steps");
    reads.assert_none_failed().await;
    writes.assert_none_failed().await;

    // A split moves nothing, so it goes ahead while the Ring is paused.
    namespace
        .edit_spec(json!({"partitions": 768, "rebalance": {"paused": true}}))
        .await;
    namespace.wait_for_field("partitions", 768).await;

    namespace
        .edit_spec(json!({"routing": {"key": [{"pathRegex": "("}]}}))
        .await;
    let message = namespace
        .wait_for_condition("SpecValid", "InvalidRouting")
        .await;
    assert!(message.contains("unclosed group"), "{message}");
    assert_eq!(sidecar.get("k").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ring_that_is_unusable_or_slow_holds_up_no_other() {
    let (namespace, _kubelet, _operator) = three_zones(1, json!({})).await;
    let broken = json!({"routing": {"key": [{"pathRegex": "("}]}});
    let slow = json!({"partitions": 1 << 20, "strategy": "HashRing", "tokensPerWeight": 100_000});
    for (name, spec) in [("broken", broken), ("slow", slow)] {
        namespace
            .apply(merged(fast_ring(spec), json!({"metadata": {"name": name}})))
            .await;
    }

    namespace.scale("a", 2).await;
    namespace.wait_until_balanced(4).await;
    eventually("the broken Ring says why", async || {
        let broken = namespace.get("Ring", "broken").await;
        condition(&broken["status"], "Ready")["reason"] == "InvalidRouting"
    })
    .await;
}
