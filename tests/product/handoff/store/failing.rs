//! A newcomer that stays Ready, but cannot store anything or has stopped.

use super::programs::Program;
use super::scenario::Scenario;
use crate::support::net::client::Client;
use crate::support::store_writers::HeldBy;
use crate::support::wait::sleep_secs;
use serde_json::json;
use std::fs;

#[tokio::test(flavor = "multi_thread")]
async fn the_hand_offs_of_a_newcomer_that_fails_writes_are_called_off_and_tried_again() {
    let paused = json!({"rebalance": {"paused": true}});
    let scenario = Scenario::start(Program::Rust, paused).await;
    let namespace = &scenario.namespace;
    let writers = scenario.start_writers().await;
    namespace.scale("a", 4).await;
    scenario.wait_for_members_up(4).await;
    let volume = scenario.volumes.path().join("a-3");
    fs::remove_dir(&volume).unwrap();
    fs::write(&volume, "no folder, so every write fails").unwrap();

    // With this interval, they stay called off until it is changed.
    let resumed = json!({"rebalance": {"paused": false, "interval": "1h"}});
    namespace.edit_spec(resumed).await;
    let message = namespace
        .wait_for_condition("HandoffsSound", "NewcomerFailing")
        .await;
    assert!(message.starts_with("a-3 kept failing writes"), "{message}");
    namespace.wait_for_field("handoffsOpen", 0).await;
    let sidecar = &scenario.sidecar;
    sidecar
        .wait_for_status("the sidecar knows", |status| {
            status["handoffs"] == json!([])
        })
        .await;
    let mut client = Client::new(sidecar.address);
    for number in 0..40 {
        let path = format!("/kv/afterwards-{number}");
        assert_eq!(client.send("PUT", &path, &[], "x").await.status, 204);
    }

    fs::remove_file(&volume).unwrap();
    namespace.delete("Pod", "a-3").await;
    namespace
        .edit_spec(json!({"rebalance": {"interval": "1s"}}))
        .await;
    namespace.wait_until_balanced(4).await;
    namespace.wait_for_condition("HandoffsSound", "Sound").await;
    let lost = writers
        .find_lost(namespace, "cache", HeldBy::Majority)
        .await;
    assert!(lost.is_empty(), "{lost:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_timer_waits_for_an_application_that_has_stopped_asking_for_its_gains() {
    let spec = json!({"replicas": 1, "handoff": {"path": null, "after": "1s"}});
    let scenario = Scenario::start(Program::RustCopyingUnasked, spec).await;
    let namespace = &scenario.namespace;
    // To gain its first copies, it has to have asked.
    namespace.scale("a", 4).await;
    namespace.wait_until_balanced(4).await;
    let store = scenario.stores.get("a-3").unwrap();
    store.signal("STOP");

    let heavier = json!({"metadata": {"labels": {"ringway.dev/weight": "3"}}});
    namespace.patch("Pod", "a-3", heavier).await;
    namespace.wait_for_field("handoffsOpen", 3).await;
    sleep_secs(4.0).await;
    assert_eq!(namespace.status().await["handoffsOpen"], 3);

    store.signal("CONT");
    namespace.wait_for_field("handoffsOpen", 0).await;
}
