//! What a Ring's status says when a hand-off is stuck, or data may be missing.

use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::ring::condition;
use crate::support::cluster::scenario::three_zones;
use crate::support::manifests::pod;
use crate::support::wait::{HANG_LIMIT, eventually, within};
use serde_json::json;

/// A hand-off that is open for longer is reported as stuck.
const OVERDUE_SECONDS: f64 = 60.0;

/// Annotates the Ring as the `DataMayBeMissing` message says.
async fn accept_loss(namespace: &Namespace, message: &str) {
    let mut words = message.split(' ');
    let annotation = words.find(|word| word.starts_with("ringway.dev/accept-loss="));
    let annotation = annotation.unwrap().trim_end_matches('.');
    namespace.run(&format!(
        "kubectl annotate --overwrite ring cache {annotation}"
    ));
    eventually("the loss is accepted", async || {
        namespace.table().await.header["handoffs"]["losses"] == json!([])
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn status_shows_a_stuck_hand_off_and_what_may_be_missing() {
    // These members answer the operator's call, but never say that they are ready.
    let spec = json!({"replicas": 1, "partitions": 12, "handoff": {"path": "/handoff"}});
    let (namespace, _kubelet, _operator) = three_zones(1, spec).await;
    namespace.scale("a", 2).await;
    within(
        OVERDUE_SECONDS + HANG_LIMIT,
        "a hand-off is overdue",
        async || condition(&namespace.status().await, "HandoffsSound")["status"] == "False",
    )
    .await;

    let message = namespace.wait_for_condition("HandoffsSound", "Stuck").await;
    assert!(message.contains("waits for a-1 to copy"), "{message}");
    assert!(message.contains("not 200 with"), "{message}");
    assert!(
        namespace
            .run("ringway show ring/cache")
            .contains("HAND-OFF TO")
    );
    let complaint = namespace.run_failing("ringway wait ring/cache --drained a-1 --timeout 0s");
    assert!(complaint.contains("not 0"), "{complaint}");

    // The only holder of four partitions goes.
    namespace
        .edit_spec(json!({"rebalance": {"paused": true}}))
        .await;
    namespace.wait_for_condition("HandoffsSound", "Stuck").await;
    namespace.scale("b", 0).await;
    let message = namespace
        .wait_for_condition("HandoffsSound", "DataMayBeMissing")
        .await;
    assert!(message.starts_with("4 partitions"), "{message}");
    accept_loss(&namespace, &message).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn each_rebuild_of_a_lost_table_says_that_all_data_may_be_missing() {
    let spec =
        json!({"partitions": 12, "handoff": {"path": "/handoff"}, "routing": {"write": "All"}});
    let (namespace, _kubelet, mut operator) = three_zones(1, spec).await;

    // The second time, the annotation that accepted the first loss is still there.
    for _ in 0..2 {
        namespace.wait_for_condition("HandoffsSound", "Sound").await;
        assert_eq!(operator.ring_metric("handoffs_sound").await, 1.0);

        drop(operator);
        namespace.delete("ConfigMap", "cache-ring").await;
        operator = Operator::with_new_lease(&namespace);
        let advice = namespace.wait_for_condition("Ready", "RingLost").await;
        namespace.run_advice(&advice);
        namespace
            .wait_for_condition("HandoffsSound", "DataMayBeMissing")
            .await;

        // A later pass must not take that annotation for this loss's.
        operator.force_reconcile().await;
        let message = namespace
            .wait_for_condition("HandoffsSound", "DataMayBeMissing")
            .await;
        assert!(message.starts_with("12 partitions"), "{message}");
        assert_eq!(operator.ring_metric("handoffs_sound").await, 0.0);
        accept_loss(&namespace, &message).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_defaults_a_hook_of_ones_own_and_removing_handoff_each_get_a_warning() {
    let spec = json!({"partitions": 12, "handoff": {"path": "/handoff"}});
    let (namespace, _kubelet, _operator) = three_zones(1, spec).await;
    namespace
        .wait_for_event("WritesMayFailOver", "routing.failover")
        .await;
    let status = namespace.status().await;
    assert_eq!(condition(&status, "HandoffsSound")["status"], "True");

    let mut guarded = pod("own-hook", "a");
    guarded["metadata"]["annotations"] = json!({"ringway.dev/guard": "8080"});
    guarded["spec"]["containers"][0]["lifecycle"] =
        json!({"preStop": {"exec": {"command": ["flush"]}}});
    namespace.apply(guarded).await;
    namespace
        .edit_spec(json!({"routing": {"failover": "None"}}))
        .await;
    namespace.wait_for_event("OwnPreStopHook", "own-hook").await;

    namespace.edit_spec(json!({"handoff": null})).await;
    namespace
        .wait_for_event("HandoffRemoved", "no later move copies")
        .await;
}
