//! The first table waits for the pods that the workloads intend.

use crate::support::cluster::kubelet::FakeKubelet;
use crate::support::cluster::namespace::Namespace;
use crate::support::cluster::operator::Operator;
use crate::support::cluster::ring::condition;
use crate::support::manifests::{fast_ring, merged, stateful_set};
use crate::support::sidecar::Sidecar;
use crate::support::wait::{HANG_LIMIT, eventually, seconds, sleep_secs, within};
use serde_json::json;
use std::time::Instant;

#[tokio::test(flavor = "multi_thread")]
async fn the_first_table_stops_waiting_when_none_has_joined_for_two_minutes() {
    const TWO_MINUTES: f64 = 120.0;
    let namespace = Namespace::new().await;
    let kubelet = FakeKubelet::start(&namespace);
    let _operator = Operator::start(&namespace);

    let began = Instant::now();
    kubelet.hold("a-2");
    namespace.apply(stateful_set("a", 3)).await;
    namespace.apply(fast_ring(json!({}))).await;
    namespace
        .wait_for_condition("Ready", "WaitingForPods")
        .await;

    within(
        TWO_MINUTES + HANG_LIMIT,
        "the operator stops waiting",
        async || condition(&namespace.status().await, "Ready")["reason"] != "WaitingForPods",
    )
    .await;
    assert!(began.elapsed() >= seconds(TWO_MINUTES));
    namespace.wait_until_balanced(2).await;
    namespace
        .wait_for_condition("Replicated", "TooFewMembers")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_table_waits_for_an_ordered_install_and_a_sidecar_does_not() {
    let namespace = Namespace::new().await;
    let kubelet = FakeKubelet::start(&namespace);
    let _operator = Operator::start(&namespace);
    namespace.apply(fast_ring(json!({}))).await;
    namespace
        .wait_for_condition("Ready", "WaitingForPods")
        .await;
    let sidecar = Sidecar::start(&mut namespace.command_line("ringway proxy --ring cache")).await;
    assert_eq!(sidecar.get("k").await.error(), (503, "no-ring"));

    kubelet.allow_starts(0);
    let ordered = json!({"spec": {"podManagementPolicy": "OrderedReady"}});
    namespace.apply(merged(stateful_set("a", 4), ordered)).await;
    for ready_pods in 1..=3 {
        kubelet.allow_starts(1);
        namespace.wait_for_field("membersUp", ready_pods).await;
        // Longer than the second that the operator waits after any join.
        sleep_secs(1.5).await;
    }
    kubelet.allow_starts(1);

    namespace.run("kubectl wait --for=condition=Ready ring/cache --timeout=90s");
    let table = namespace.table().await;
    assert_eq!(table.version, 1);
    assert_eq!(table.replicas_of("a-3"), 192);
    eventually("the sidecar routes", async || {
        sidecar.get("k").await.status == 200
    })
    .await;
}
