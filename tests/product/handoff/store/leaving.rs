//! A pod that is scaled away. A finalizer keeps it terminating, as its grace period would.

use super::programs::Program;
use super::scenario::{BLOCKED_PATH, Scenario};
use crate::support::net::address::MEMBER_PORT;
use crate::support::net::client;
use crate::support::store_writers::{HeldBy, Writers};
use serde_json::{Value, json};
use std::net::SocketAddr;

/// The only holder of four partitions is terminating, and their copies cannot finish yet.
async fn scale_down() -> (Scenario, Writers) {
    let spec = json!({
        "replicas": 1,
        "rebalance": {"paused": true},
        "handoff": {"path": BLOCKED_PATH},
        "routing": {"write": "Primary", "failover": "None"},
    });
    let scenario = Scenario::start(Program::Rust, spec).await;
    let writers = scenario.start_writers().await;
    set_finalizers(&scenario, json!(["ringway.dev/test"])).await;

    scenario.namespace.scale("a", 2).await;
    let is_leaving = |status: &Value| status["members"][2]["leaving"] == true;
    let sidecar = &scenario.sidecar;
    sidecar.wait_for_status("a-2 is leaving", is_leaving).await;
    scenario.kubelet.set_ready("a-2", false).await;
    scenario.namespace.wait_for_field("handoffsOpen", 4).await;
    (scenario, writers)
}

async fn set_finalizers(scenario: &Scenario, finalizers: Value) {
    let patch = json!({"metadata": {"finalizers": finalizers}});
    scenario.namespace.patch("Pod", "a-2", patch).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn its_hook_holds_it_until_its_only_replicas_are_handed_over() {
    let (scenario, writers) = scale_down().await;
    let namespace = &scenario.namespace;
    let pod = namespace.get("Pod", "a-2").await;
    let ip = pod["status"]["podIP"].as_str().unwrap().parse().unwrap();
    let hook = tokio::spawn(client::get(
        SocketAddr::new(ip, MEMBER_PORT + 2),
        "/v1/prestop",
    ));
    writers.wait_for_enough_writes().await;
    assert!(!hook.is_finished());

    scenario.unblock_copies().await;
    let answer = hook.await.unwrap();
    assert!(answer.body.contains("holds and gains no"), "{answer:?}");
    set_finalizers(&scenario, json!([])).await;

    namespace.wait_until_balanced(2).await;
    namespace.wait_for_condition("HandoffsSound", "Sound").await;
    let lost = writers.find_lost(namespace, "cache", HeldBy::Primary).await;
    assert!(lost.is_empty(), "{lost:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn if_it_ends_before_that_the_ring_says_so() {
    let (scenario, _writers) = scale_down().await;
    let namespace = &scenario.namespace;

    set_finalizers(&scenario, json!([])).await;

    namespace
        .wait_for_event("GracePeriodTooShort", "a-2 stopped with 4 replicas")
        .await;
    let message = namespace
        .wait_for_condition("HandoffsSound", "DataMayBeMissing")
        .await;
    assert!(message.starts_with("4 partitions"), "{message}");
}
