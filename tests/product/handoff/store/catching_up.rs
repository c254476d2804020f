//! A replica that lacks writes gets them from the others, while writes go on.

use super::programs::Program;
use super::scenario::{BLOCKED_PATH, Scenario};
use crate::support::cluster::ring::condition;
use crate::support::wait::eventually;
use serde_json::json;
use std::fs;

const REFILL: &str = "ringway.dev/refill";

#[tokio::test(flavor = "multi_thread")]
async fn a_rust_store_that_was_away_serves_no_stale_read_and_catches_up() {
    assert_catches_up(Program::Rust).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_python_store_that_was_away_serves_no_stale_read_and_catches_up() {
    assert_catches_up(Program::Python).await;
}

async fn assert_catches_up(program: Program) {
    let spec = json!({"handoff": {"path": BLOCKED_PATH, "catchUp": true}});
    let scenario = Scenario::start(program, spec).await;
    let writers = scenario.start_writers().await;

    scenario.kubelet.take_down("a-0").await;
    scenario.wait_for_members_up(2).await;
    writers.wait_for_enough_writes().await;
    let missed = writers.acknowledged();
    scenario.kubelet.release("a-0");
    scenario.wait_for_members_up(3).await;

    // It is up, and the primary of a third of the keys, but cannot copy yet.
    let stale = writers.find_stale(scenario.sidecar.address, &missed).await;
    assert!(stale.is_empty(), "{stale:#?}");
    let status = scenario.namespace.status().await;
    assert_eq!(condition(&status, "Balanced")["status"], "False");

    scenario.unblock_copies().await;
    scenario.assert_all_replicas_get_everything(writers).await;
}

/// As the examples' manifests do for their `emptyDir` volumes.
#[tokio::test(flavor = "multi_thread")]
async fn a_refill_annotation_in_the_template_fills_a_pod_that_returns_empty() {
    let spec = json!({"handoff": {"path": BLOCKED_PATH}});
    let annotations = json!({REFILL: "emptyDir"});
    let scenario = Scenario::with_annotations(Program::Rust, spec, annotations).await;
    let writers = scenario.start_writers().await;

    scenario.kubelet.take_down("a-0").await;
    scenario.wait_for_members_up(2).await;
    eventually("its store has stopped", async || {
        !scenario.kubelet.running_pods().contains("a-0")
    })
    .await;
    fs::remove_dir_all(scenario.volumes.path().join("a-0")).unwrap();
    writers.wait_for_enough_writes().await;
    let missing = writers.acknowledged();
    scenario.kubelet.release("a-0");
    scenario.wait_for_members_up(3).await;

    let stale = writers.find_stale(scenario.sidecar.address, &missing).await;
    assert!(stale.is_empty(), "{stale:#?}");

    scenario.unblock_copies().await;
    scenario.assert_all_replicas_get_everything(writers).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn each_new_refill_value_fills_a_running_member_again() {
    let scenario = Scenario::start(Program::Rust, json!({})).await;
    let namespace = &scenario.namespace;
    let writers = scenario.start_writers().await;

    for value in ["first", "second"] {
        for file in scenario.volumes.path().join("a-0").read_dir().unwrap() {
            fs::remove_file(file.unwrap().path()).unwrap();
        }
        let version = namespace.table().await.version;
        let annotated = json!({"metadata": {"annotations": {REFILL: value}}});
        namespace.patch("Pod", "a-0", annotated).await;
        namespace
            .wait_for_status("the refill has begun and ended", |status| {
                let has_begun = status["version"].as_u64() > Some(version);
                has_begun && condition(status, "Balanced")["status"] == "True"
            })
            .await;
    }
    scenario.assert_all_replicas_get_everything(writers).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_from_primary_to_quorum_brings_the_data_to_all_replicas_first() {
    let spec = json!({
        "handoff": {"path": BLOCKED_PATH},
        "routing": {"write": "Primary", "failover": "None"},
    });
    let scenario = Scenario::start(Program::Rust, spec).await;
    let namespace = &scenario.namespace;
    let writers = scenario.start_writers().await;

    let quorum = json!({"routing": {"write": "Quorum"}});
    namespace.edit_spec(quorum).await;
    namespace
        .wait_for_status("the other replicas have to copy", |status| {
            let is_copying = status["handoffsOpen"].as_u64() > Some(0);
            is_copying && condition(status, "Balanced")["status"] == "False"
        })
        .await;
    writers.wait_for_enough_writes().await;

    scenario.unblock_copies().await;
    scenario.assert_all_replicas_get_everything(writers).await;
}
